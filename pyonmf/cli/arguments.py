"""The commands and their flags. The engine's flags come from `settings`."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from pyonmf import __version__
from pyonmf.errors import PyonmfError
from pyonmf.improvise.controls import MODES
from pyonmf.settings import DEFAULT_PRESET, PRESETS, SPECS, SYNTHS, Spec

Parser = argparse.ArgumentParser
Group = argparse._ActionsContainer  # noqa: SLF001
_USUAL = (
    "sensitivity",
    "lowest_key",
    "highest_key",
    "tuning",
    "scale",
    "gate_db",
    "instruments",
    "mono",
)


class _Parser(Parser):
    def error(self, message: str) -> NoReturn:
        raise PyonmfError(f"{message}: see '{self.prog} --help'")


def _typed(spec: Spec) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return spec.parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def _whole(low: int, high: float) -> dict[str, Any]:
    return {"type": _typed(Spec("integer", "", low, high)), "metavar": "N"}


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name in SPECS if (value := getattr(arguments, name, None)) is not None}


def _settings(parser: Parser, names: Any = SPECS) -> None:
    usual = parser.add_argument_group("settings")
    further = parser.add_argument_group("settings of the methods and their papers (rarely needed)")
    for name in names:
        group = usual if name in _USUAL else further
        spec, flag = SPECS[name], "--" + name.replace("_", "-")
        users = spec.presets if spec.methods else []
        text = f"{spec.help} ({spec.range})" + (f" [{', '.join(users)}]" if users else "")
        metavar = "HZ" if spec.kind == "tuning" else spec.kind.upper()
        group.add_argument(flag, type=_typed(spec), metavar=metavar, help=text)


def _preset(
    parser: Group, default: str | None = DEFAULT_PRESET, told: str = DEFAULT_PRESET
) -> None:
    text = f"{', '.join(PRESETS)} (default {told})"
    parser.add_argument("--preset", choices=PRESETS, default=default, metavar="P", help=text)
    parser.add_argument("--channel", **_whole(1, 256), help="the input channel, from 1")


def _listening(command: Parser, live: bool = False, by_part: bool = False) -> None:
    parser = command.add_argument_group("listening")
    if by_part:
        _preset(parser, None, "by the part's instrument")
    else:
        _preset(parser)
    text = "cancel the loudspeakers: the channels that carry their feed, such as 2 or 3,4"
    text += "; own, the default with --synth; or off" * live
    parser.add_argument("--speakers", metavar="CHANNELS", help=text)
    parser.add_argument("--dictionary", metavar="D.npz", help="from 'pyonmf learn'")
    if live:
        text = "listen to a MIDI keyboard in place of a microphone; a .mid input file stands in"
        parser.add_argument("--keyboard", metavar="PORT", help=text)


def _audio(parser: Parser) -> None:
    group = parser.add_argument_group("audio")
    group.add_argument("--input-file", metavar="AUDIO", help="play a file at its natural pace")
    group.add_argument("--device", help="input by number or part of its name; for JACK, a port")
    group.add_argument("--output-device", metavar="DEVICE", help="where a synth is heard")
    group.add_argument("--jack", action="store_true", help="use JACK, not PortAudio")
    group.add_argument("--sample-rate", **_whole(8000, 192000), help="default: the device's")
    group.add_argument("--block", **_whole(16, 4096), help="frames per block (default 256)")


def _output(parser: Parser, metavar: str, text: str) -> None:
    parser.add_argument("-o", "--output", required=True, metavar=metavar, help=text)


def _plot(parser: Parser, what: str) -> None:
    parser.add_argument("--plot", metavar="PICTURE.png", help=f"draw {what} (extra: plot)")


def _faces(parser: Group) -> None:
    text = "serve the page for the music stand; another host than this one gets a link with a token"
    parser.add_argument("--page", nargs="?", const="on", metavar="[HOST:]PORT", help=text)
    parser.add_argument("--quiet", action="store_true", help="show no monitor")


def _transcribe(parser: Parser) -> None:
    parser.add_argument("audio", nargs="+", metavar="AUDIO", help="files, or folders of them")
    _output(parser, "OUT", "a .mid, .csv or .json file; for several inputs, a folder")
    parser.add_argument(
        "--format", choices=("mid", "csv", "json"), help="in a folder (default mid)"
    )
    _plot(parser, "the piano roll; for several inputs, give a folder")
    tempo = _typed(Spec("number", "", 10, 600))
    parser.add_argument(
        "--midi-tempo", type=tempo, default=120, metavar="BPM", help="the grid only"
    )
    parser.add_argument("--jobs", **_whole(1, 256), help="files at a time (default: every core)")
    _listening(parser)
    _settings(parser)


def _learn(parser: Parser) -> None:
    text = "folders of single notes, a recording with --labels, or one of a chromatic scale"
    parser.add_argument("sources", nargs="*", metavar="SOURCE", help=text)
    _output(parser, "D.npz", "the dictionary to write")
    parser.add_argument(
        "--labels", metavar="NOTES", help="the recording's notes: CSV, MIDI or Audacity"
    )
    parser.add_argument("--live", action="store_true", help="ask for keys, and listen to each")
    parser.add_argument(
        "--every", **_whole(1, 12), default=3, help="with --live, every Nth key (3)"
    )
    _preset(parser, None)
    group = parser.add_argument_group("exemplar")
    group.add_argument("--exemplars", **_whole(0, 4000), help="per key (45); 0 keeps every frame")
    group.add_argument("--rows", **_whole(0, 1025), help="frequency rows kept (300); 0 keeps all")
    group.add_argument("--select", choices=("k-medoids", "affinity"), help="default k-medoids")
    _settings(parser, ("lowest_key", "highest_key", "mono", "beta"))
    _audio(parser)


def _bars(parser: Group) -> None:
    text = "number the score's bars as played (default), or as printed on the page"
    parser.add_argument("--bars", choices=("played", "printed"), help=text)


def _part(parser: Group, default: str = " (default: all)") -> None:
    text = f"the player's part or parts, by name or number, with commas between{default}"
    parser.add_argument("--part", metavar="NAMES", help=text)
    semitones = _typed(Spec("integer", "", -48, 48))
    text = "semitones from the written key to the one that is played"
    parser.add_argument("--transpose", type=semitones, metavar="N", help=text)


def _start(parser: Group) -> None:
    text = "start at a bar, a bar and beat such as 12:2, or a label, in the scene that holds there"
    parser.add_argument("--from", dest="place", metavar="PLACE", help=text)


def _live(parser: Parser, accompanying: bool = False) -> None:
    parser.usage = "%(prog)s [--osc HOST:PORT] [--midi PORT] [--synth NAME] [--page] [options]"
    group = parser.add_argument_group("routes (each may be repeated)")
    many: dict[str, Any] = {"action": "append", "default": []}
    group.add_argument("--osc", **many, metavar="HOST:PORT", help="send OSC")
    group.add_argument(
        "--midi", **many, metavar="PORT", help="an existing port, or a new virtual one"
    )
    text = f"play the notes on {', '.join(SYNTHS)}, own, gm (General MIDI) or a SoundFont file"
    group.add_argument("--synth", **many, metavar="NAME", help=text)
    text = "play them on a VST3, Audio Unit or LV2 instrument"
    group.add_argument("--plugin", **many, metavar="PATH", help=text)
    group.add_argument("--program", help="of a SoundFont or plug-in: a number from 0, or a name")
    group.add_argument(
        "--record",
        **many,
        metavar="OUT",
        help="notes to a .mid, .csv or .json file; the input to a .wav",
    )
    text = "the input and the node's own sound together"
    group.add_argument("--record-mix", metavar="OUT.wav", help=text)
    text = (
        "play with an improviser: answer (default), accompany, along or listen. It has your own "
        "sound, unless --synth or --midi gives it another. Use --preset solo or voice for one line"
    )
    parser.add_argument_group("improvising").add_argument(
        "--improvise", nargs="?", const="answer", choices=MODES, metavar="MODE", help=text
    )
    _faces(parser.add_argument_group("watching"))
    _listening(parser, live=True, by_part=accompanying)
    _audio(parser)
    group = parser.add_argument_group("following a score")
    if not accompanying:
        group.add_argument("--score", help="follow this score; its markers are cues")
        _part(group)
    _bars(group)
    _start(group)
    group.add_argument("--soundfont", help="for following with preset classic")
    group = parser.add_argument_group("more for Max, Pd and sequencers")
    text = "by OSC: chord, activations, chroma, level, heartbeat, parts; by MIDI: clock"
    group.add_argument("--send", type=_typed(Spec("names")), metavar="NAMES", help=text)
    group.add_argument("--prefix", help="of OSC addresses (default /pyonmf)")
    group.add_argument("--control", metavar="[HOST:]PORT", help="take OSC commands, on loopback")
    _settings(parser)


def _accompany(parser: Parser) -> None:
    parser.add_argument("score", metavar="SCORE", help="MusicXML or MIDI, with all the parts")
    _part(group := parser.add_argument_group("accompanying"), default="")
    text = "an earlier run-through, as audio or MIDI, to learn your timing from (may be repeated)"
    group.add_argument("--rehearsal", action="append", metavar="FILE", help=text)
    text = "quarters a minute for the introduction, which the space bar begins"
    group.add_argument("--tempo", metavar="BPM", help=text)
    group.add_argument(
        "--follow", metavar="0..1", help="0 is strict time, 1 every nuance (default)"
    )
    text = "seconds that a note takes to sound (default: the card's own figure)"
    group.add_argument("--latency-s", metavar="S", help=text)
    group.add_argument("--check", action="store_true", help="check it, and open no device")
    text = "play the input file with no device, as fast as it can, and write the recordings"
    group.add_argument("--offline", action="store_true", help=text)
    _live(parser, accompanying=True)
    parser.usage = "%(prog)s SCORE --part NAME [--midi PORT] [--from PLACE] [--page] [options]"


def _run(parser: Parser) -> None:
    parser.add_argument("setup", metavar="SETUP.yaml")
    parser.add_argument("--check", action="store_true", help="check it, and open no device")
    parser.add_argument("--input-file", metavar="AUDIO", help="rehearse with a recording")
    text = "play the input file with no device or port, as fast as it can, and write the recordings"
    parser.add_argument("--offline", action="store_true", help=text)
    _start(parser)
    _faces(parser)


def _follow(parser: Parser) -> None:
    parser.add_argument("score", metavar="SCORE", help="MIDI or MusicXML")
    parser.add_argument("audio", metavar="AUDIO")
    _output(parser, "OUT.csv", "the position at every hop")
    _plot(parser, "the path")
    _bars(parser)
    _part(parser)
    parser.add_argument("--soundfont", help="for preset classic, to learn the score's sound from")
    _listening(parser)
    _settings(parser)


def _evaluate(parser: Parser) -> None:
    parser.add_argument("found", metavar="FOUND")
    parser.add_argument("truth", metavar="TRUTH")
    parser.add_argument("--json", action="store_true", help="print JSON")


def _search(parser: Parser) -> None:
    parser.add_argument(
        "audio", nargs="+", metavar="AUDIO", help="each with a .csv or .mid beside it"
    )
    _output(parser, "D.npz", "a dictionary for preset harmonic, saved at every gain")
    parser.add_argument(
        "--dictionary", metavar="D.npz", help="start from this, not the shipped one"
    )
    parser.add_argument("--trials", **_whole(0, 1e6), default=200, help="default 200")
    parser.add_argument("--seed", **_whole(0, 2**31), default=0)
    _settings(parser, ("onset_rule", "separate", "adapt", "min_duration_s", "median_hops"))


def _demo(parser: Parser) -> None:
    parser.add_argument("-o", "--output", default=".", metavar="FOLDER", help="for the two files")
    parser.add_argument("--synth", choices=SYNTHS, default=SYNTHS[0])


def _init(parser: Parser) -> None:
    parser.add_argument("folder", nargs="?", default="pyonmf-patches", metavar="FOLDER")


def _doctor(parser: Parser) -> None:
    text = "by default, that of 'pyonmf live --synth keys'"
    parser.add_argument("setup", nargs="?", metavar="SETUP.yaml", help=text)
    text = "also play a short tone, and measure its delay from loudspeaker to microphone"
    parser.add_argument("--delay", action="store_true", help=text)


_COMMANDS: dict[str, tuple[str, Callable[[Parser], None]]] = {
    "demo": ("hear a shipped clip: needs no sound card", _demo),
    "transcribe": ("write the notes of audio files", _transcribe),
    "learn": ("make a dictionary of your own instrument", _learn),
    "live": ("listen, and send notes as they are played", _live),
    "accompany": ("play the other parts of a score, in time with you", _accompany),
    "run": ("play a set-up file", _run),
    "init": ("copy example set-ups, scripts and patches into a folder", _init),
    "follow": ("follow a score through a recording", _follow),
    "evaluate": ("score found notes against true ones", _evaluate),
    "search": ("tune preset harmonic on labelled audio", _search),
    "devices": ("list audio devices and MIDI ports", lambda _: None),
    "doctor": ("check this machine, compile, and recommend a block size", _doctor),
}


def make_parser() -> Parser:
    parser = _Parser("pyonmf", description="Live notes and score position from audio.")
    parser.add_argument("--version", action="version", version=f"pyonmf {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, (text, add_arguments) in _COMMANDS.items():
        add_arguments(commands.add_parser(name, help=text, description=text, allow_abbrev=False))
    return parser
