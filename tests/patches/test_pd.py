"""The Pd patches, run in Pd."""

import re
import socket
from pathlib import Path

import numpy as np
import pytest
import soundfile
from bridges import OUTLETS, assert_buttons, commands, outgoing, outlets_of
from support import PATCHES, PRELUDE, PRELUDE_SCORE, PYONMF, free_port, need, wait_for

from pyonmf.routes.osc import packet

HELP = (PATCHES / "pd/pyonmf-help.pd").read_text()
_BOX = re.compile(r"^#X (?!connect|array|coords)(.*);$", re.MULTILINE)


class Pd:
    """A patch, to which a test adds boxes before it runs it."""

    def __init__(self, start, control, text):
        self.port = free_port()
        self.text = text.replace("9000 9001", f"{self.port} {control}")
        self._start = start

    def add(self, kind, text, *sources):
        """Gives the box's index. A source is an index, or that and an outlet."""
        index = len(_BOX.findall(self.text))
        self.text += f"#X {kind} 0 0 {text};\n"
        for source in sources:
            self.connect(source, index)
        return index

    def connect(self, source, sink):
        source, outlet = source if isinstance(source, tuple) else (source, 0)
        self.text += f"#X connect {source} {outlet} {sink} 0;\n"

    def find(self, text):
        return next(i for i, box in enumerate(_BOX.findall(self.text)) if text in box)

    def soon(self):
        return self.add("obj", "delay 10", self.add("obj", "loadbang"))

    def run(self):
        need("pd")
        self.add("obj", "print ready", self.soon())
        Path("test.pd").write_text(self.text)
        options = ("-nogui", "-nosound", "-nomidi", "-noprefs", "-stderr", "-path", PATCHES / "pd")
        self.process = self._start("pd", *options, "test.pd")
        self.process.expect("ready")
        assert not any(map(self.process.saw, ("error", "failed", "couldn't"))), self.process.lines
        return self.process

    def send(self, *message):
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.sendto(packet(*message), ("127.0.0.1", self.port))


def bridge(start, control):
    pd = Pd(start, control, "#N canvas 0 0 400 300 12;\n#X obj 0 0 pyonmf 9000 9001;\n")
    for outlet, name in enumerate(OUTLETS):
        pd.add("obj", f"print {name}", (0, outlet))
    return pd


def message_box(messages):
    return r" \, ".join(" ".join(map(str, words)) for words in messages)


def test_every_command_reaches_the_network(start, receiver):
    pd = bridge(start, receiver.port)
    typed, wanted = zip(*commands(), strict=True)
    pd.connect(pd.add("msg", message_box(typed), pd.soon()), 0)
    pd.run()
    wait_for(lambda: len(receiver.messages) >= len(wanted))
    assert receiver.messages == list(wanted)


def test_every_outgoing_message_reaches_its_outlets(start):
    pd = bridge(start, free_port())
    process = pd.run()
    wanted = []
    for address, *values in outgoing():
        pd.send(address, *values)
        path = address.removeprefix("/pyonmf").split("/")[1:]
        for name in outlets_of(address):
            words = [*path, *values] if name == "other" else values or ["bang"]
            wanted.append(f"{name}: {' '.join(map(str, words))}")
    pd.send("/end")
    process.expect("other: end")
    assert [line for line in process.lines if line.startswith(OUTLETS)][:-1] == wanted


def test_a_performance_is_heard_and_obeys(start):
    control = free_port()
    pd = bridge(start, control)
    orders = [("set", "sensitivity", 0.25), ("stop",), ("goto", 3, 2)]
    pd.connect(pd.add("msg", message_box(orders), (0, OUTLETS.index("cue"))), 0)
    process = pd.run()
    Path("s.yaml").write_text(
        f"version: 1\nroutes: {{pd: {{osc: {pd.port}}}}}\ncontrol: {{port: {control}}}\n"
        f"score: {{file: '{PRELUDE_SCORE}', cues: [{{bar: 1, beat: 2, name: go, osc: /a/b 2}}]}}"
    )
    start(*PYONMF, "run", "s.yaml", "--input-file", PRELUDE)
    for text in ("note: 60", "cue: 1 go", "other: a b 2", "value piano sensitivity 0.25"):
        process.expect(text)
    process.expect("position: 9 3 2 0")


def test_the_help_patchs_buttons_send_commands(start, receiver):
    pd = Pd(start, receiver.port, HELP)
    boxes = _BOX.findall(HELP)
    lines = re.findall(r"#X connect (\d+) 0 (\d+) 0", HELP)
    buttons = [int(source) for source, sink in lines if r"s \$0-command" in boxes[int(sink)]]
    press = pd.add("msg", "0.5", pd.soon())
    for button in buttons:
        pd.connect(press, button)
    pd.run()
    wait_for(lambda: len(receiver.messages) == len(buttons))
    assert_buttons(receiver.messages)


def test_the_help_patch_shows_streams_and_prints_only_the_rest(start):
    pd = Pd(start, free_port(), HELP)
    strongest = pd.add("obj", r"array max \$0-activations", pd.add("obj", "metro 50", pd.soon()))
    pd.add("obj", "print strongest", (strongest, 1))
    for label in ("chord", "pitch cents"):  # each box comes before its label
        index = next(
            i for i, b in enumerate(_BOX.findall(HELP)) if re.match(f"text.*\\d {label}", b)
        )
        pd.add("obj", "print shown", index - 1)
    process = pd.run()
    pd.send("/pyonmf/activations", 1, *(float(key == 39) for key in range(88)))
    pd.send("/pyonmf/expression", 60, 12.5, 0.5, 1)
    pd.send("/pyonmf/chord", 60, 64)
    pd.send("/pyonmf/chord")
    pd.send("/lights/fade", 0.5)
    for text in ("strongest: 39", "shown: 60 12.5 0.5 1", "shown: 60 64", "lights fade"):
        process.expect(text)
    assert [x for x in process.lines if x.startswith("pyonmf:")] == ["pyonmf: lights fade 0.5"]
    assert not process.saw("error")


def test_the_help_patch_plays_bends_and_ends_a_note(start):
    """The messages are timed by Pd's own clock, so the recording is the same on a busy machine."""
    pd = Pd(start, free_port(), HELP)
    note, expression = pd.find("128 * \\$f3"), pd.find("128 * \\$f4")
    pd.add("obj", "table take 88200")
    pd.add("obj", "tabwrite~ take", pd.find("clip~"), pd.soon())
    for time_ms, words, sink in (
        (0, "69 100 1", note),
        (500, "69 100 0.5 1", expression),
        (600, "69 -100 0.5 2", expression),  # another player's
        (1000, "69 0 1", note),
    ):
        pd.connect(pd.add("msg", words, pd.add("obj", f"delay {time_ms}", pd.soon())), sink)
    write = pd.add("msg", "write take.wav take", pd.add("obj", "delay 2100", pd.soon()))
    pd.add("obj", "print written", pd.add("obj", "soundfiler", write))
    pd.run().expect("written")
    audio, rate = soundfile.read("take.wav")

    def hz(start_s):
        piece = audio[round(start_s * rate) :][: rate // 4]
        assert piece.std() > 0.01
        return np.abs(np.fft.rfft(piece * np.hanning(len(piece)), rate)).argmax()

    assert (hz(0.1), hz(0.7)) == pytest.approx((440, 466), abs=1)
    assert not audio[round(1.3 * rate) :].any()


def test_the_help_patchs_synth_is_connected_to_the_bridge_and_the_loudspeakers(start):
    pd = Pd(start, free_port(), HELP)
    output = pd.find("clip~")
    assert f"#X connect {output} 0 {pd.find('dac~')} 0;" in HELP
    loud = pd.add("obj", "change", pd.add("obj", "> 60", pd.add("obj", "env~", output)))
    pd.add("obj", "print loud", loud)
    pd.add("obj", "print bend", pd.find("all bend"))
    process = pd.run()
    pd.send("/pyonmf/note", 60, 100, 2)
    process.expect("loud: 1")
    pd.send("/pyonmf/expression", 60, 25.0, 0.5, 2)
    process.expect("all bend 316 25")
    pd.send("/pyonmf/note", 60, 0, 2)
    process.expect("loud: 0")
