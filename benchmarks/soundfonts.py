"""The SoundFont player beside fluidsynth: pitch, colour and level on every program, and speed."""

import argparse
import ctypes
import ctypes.util
import hashlib
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import mido
import numpy as np
import soundfile

from benchmarks.common import show
from pyonmf.arrays import Array
from pyonmf.events import NoteEvent
from pyonmf.sampler.player import GAIN, SoundFontPlayer
from pyonmf.sampler.soundfont import Preset, SoundFont

FONTS = ("/usr/share/sounds/sf2/FluidR3_GM.sf2", "/usr/share/sounds/sf3/MuseScore_General.sf3")
RATE = 44100
BLOCK = 256
NOTES = ((48, 45), (60, 80), (72, 115))  # key and velocity
HELD = 128 * BLOCK  # samples: 0.74 s
SLOT = 160 * BLOCK  # from one note to the next
_TICK = 32  # samples to a MIDI tick


def fluidsynth_notes(
    font: Path, programs: Sequence[int], notes: Sequence[tuple[int, int]]
) -> Array:
    """Programs x notes x samples, in mono. Each note is cut off at the end of its slot."""
    track = mido.MidiTrack([mido.MetaMessage("set_tempo", tempo=1_000_000 * _TICK * 441 // RATE)])
    for program in programs:
        track.append(mido.Message("program_change", program=program))
        for key, velocity in notes:
            track.append(mido.Message("note_on", note=key, velocity=velocity, time=16))
            track.append(mido.Message("note_off", note=key, time=HELD // _TICK))
            track.append(mido.Message("control_change", control=120, time=(SLOT - HELD) // _TICK))
    track.append(mido.MetaMessage("end_of_track", time=100))
    with tempfile.TemporaryDirectory() as folder:
        midi = Path(folder, "notes.mid")
        sound = Path(folder, "notes.wav")
        mido.MidiFile(ticks_per_beat=441, tracks=[track]).save(midi)
        options = ["-ni", "-R", "0", "-C", "0", "-g", str(GAIN), "-O", "float", "-r", str(RATE)]
        command = ["fluidsynth", *options, "-F", str(sound), str(font), str(midi)]
        subprocess.run(command, capture_output=True, check=True)
        mono = soundfile.read(sound, dtype="float32")[0].mean(axis=1)
    period = SLOT + 16 * _TICK
    slots = mono[: len(programs) * len(notes) * period].reshape(len(programs), len(notes), period)
    return np.asarray(slots[:, :, -SLOT:])


def our_notes(preset: Preset, notes: Sequence[tuple[int, int]]) -> Array:
    """Notes x samples, in mono."""
    player = SoundFontPlayer(lambda _: preset, RATE, BLOCK)
    sound = np.zeros((len(notes), SLOT), np.float32)
    for row, (key, velocity) in zip(sound, notes, strict=True):
        player.reset()
        player.send(NoteEvent(key, velocity, 0, 0))
        for at in range(0, SLOT, BLOCK):
            if at == HELD:
                player.send(NoteEvent(key, 0, 0, 0))
            row[at : at + BLOCK] = player.render().mean(axis=0)
    return sound


def _band_levels(sound: Array) -> Array:
    """The long-term spectrum in dB, in 16 mel bands from 150 Hz to 8 kHz."""
    faded = sound.copy()  # or the cut at the end of the slot would fill the quiet bands
    faded[-2048:] *= np.hanning(4096)[2048:]
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(faded, 1024), 2048)[::1024]
    power = np.mean(np.abs(np.fft.rfft(frames * np.hanning(2048))) ** 2, axis=0)
    mels = np.log1p(np.fft.rfftfreq(2048, 1 / RATE) / 700)
    edges = np.linspace(np.log1p(150 / 700), np.log1p(8000 / 700), 17)
    return np.asarray(10 * np.log10(np.histogram(mels, edges, weights=power)[0] + 1e-20))


def colour_db(ours: Array, theirs: Array, depth_db: float = np.inf) -> float:
    """With `depth_db`, only over the bands that are within it of the loudest."""
    levels = _band_levels(theirs)
    return float(np.std((_band_levels(ours) - levels)[levels > levels.max() - depth_db]))


def cents_apart(ours: Array, theirs: Array) -> float:
    """The shift that best aligns the two spectra on an axis of cents, within a semitone and a half.

    Unlike a pitch tracker, this also works on bells, drums and noises.
    """
    size = 1 << 18
    hz = 40 * 2 ** (np.arange(0, 9000, 0.5) / 1200)
    spectra = [
        np.interp(hz * size / RATE, np.arange(size // 2 + 1), np.abs(np.fft.rfft(windowed, size)))
        for windowed in (sound[:HELD] * np.hanning(HELD) for sound in (ours, theirs))
    ]
    match = np.correlate(np.pad(spectra[0], 300), spectra[1])
    return float((np.argmax(match) - 300) / 2)


def level_db(ours: Array, theirs: Array) -> float:
    return float(10 * np.log10((np.sum(ours**2) + 1e-20) / (np.sum(theirs**2) + 1e-20)))


def compare(path: Path, cache: Path, notes: Sequence[tuple[int, int]]) -> None:
    name = hashlib.sha256(f"{path}{notes}{HELD}{SLOT}{GAIN}".encode()).hexdigest()[:16]
    stored = cache / f"{name}.npy"
    if not stored.exists():
        np.save(stored, fluidsynth_notes(path, range(128), notes))
    font = SoundFont(path)
    rows = []
    for program, theirs in enumerate(np.load(stored, mmap_mode="r")):
        preset = font.load(font.find(program))
        ours = our_notes(preset, notes)
        pairs = [pair for pair in zip(ours, theirs, strict=True) if np.abs(pair).max() > 1e-5]
        cents = max(abs(cents_apart(*pair)) for pair in pairs)
        colour = max(colour_db(*pair) for pair in pairs)
        rows.append((cents, colour, level_db(ours, theirs)))
        if cents > 3 or colour > 2.5:
            loud = max(colour_db(pair[0], pair[1], 60) for pair in pairs)
            outlier = {"cents": cents, "colour dB": colour, "in the top 60 dB": loud}
            show(f"  {program} {preset.name}", outlier)
    all_cents, colours, levels = np.array(rows).T
    figures = {
        "programs within 3 cents": np.sum(all_cents <= 3),
        "most cents": all_cents.max(),
        "programs within 2.5 dB": np.sum(colours <= 2.5),
        "median colour dB": np.median(colours),
        "most colour dB": colours.max(),
        "least level dB": levels.min(),
        "most level dB": levels.max(),
    }
    show(path.name, figures)


def _share_of_block(strike: Callable[[], object], render: Callable[[], object]) -> float:
    """The median processor time of a block at 48 kHz, in percent of its length."""
    times = []
    for _ in range(10):
        strike()
        for _ in range(100):
            began = time.thread_time()
            render()
            times.append(time.thread_time() - began)
    return float(100 * np.median(times) * 48000 / BLOCK)


def _our_speed(path: Path, program: int, keys: range) -> dict[str, float]:
    font = SoundFont(path)
    began = time.thread_time()
    preset = font.load(font.find(program))
    load_s = time.thread_time() - began
    player = SoundFontPlayer(lambda _: preset, 48000, BLOCK, 64)

    def strike() -> None:
        player.reset()
        for key in keys:
            player.send(NoteEvent(key, 90, 0, 0))

    share = _share_of_block(strike, player.render)
    return {"load s": load_s, "voices": player.pool.playing, "% of a block": share}


def _fluidsynth_speed(path: Path, program: int, keys: range) -> dict[str, float]:
    fluid = ctypes.CDLL(ctypes.util.find_library("fluidsynth"))
    fluid.fluid_set_log_function(2, None, None)  # it warns of each note beyond its polyphony
    fluid.new_fluid_settings.restype = fluid.new_fluid_synth.restype = ctypes.c_void_p
    settings = ctypes.c_void_p(fluid.new_fluid_settings())
    fluid.fluid_settings_setnum(settings, b"synth.sample-rate", ctypes.c_double(48000))
    numbers = {"polyphony": 64, "reverb.active": 0, "chorus.active": 0, "dynamic-sample-loading": 1}
    for name, value in numbers.items():
        fluid.fluid_settings_setint(settings, f"synth.{name}".encode(), value)
    synth = ctypes.c_void_p(fluid.new_fluid_synth(settings))
    fluid.fluid_synth_sfload(synth, bytes(path), 1)
    fluid.fluid_synth_program_change(synth, 0, program)
    out = (ctypes.c_float * (2 * BLOCK))()

    def render() -> None:
        fluid.fluid_synth_write_float(synth, BLOCK, out, 0, 2, out, 1, 2)

    def strike() -> None:
        fluid.fluid_synth_all_sounds_off(synth, 0)
        render()
        render()
        for key in keys:
            fluid.fluid_synth_noteon(synth, 0, key, 90)

    share = _share_of_block(strike, render)
    voices = fluid.fluid_synth_get_active_voice_count(synth)
    fluid.delete_fluid_synth(synth)
    return {"fluidsynth's voices": voices, "fluidsynth's %": share}


def speed(path: Path) -> None:
    keys = range(30, 94)
    for program in (0, 48, 95):  # piano, strings, and a pad whose filter sweeps
        figures = _our_speed(path, program, keys) | _fluidsynth_speed(path, program, keys)
        show(f"{path.name}, program {program}", figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("compare", "speed"))
    parser.add_argument("fonts", nargs="*", type=Path, default=list(map(Path, FONTS)))
    parser.add_argument("--cache", type=Path, help="a folder that keeps fluidsynth's sound")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for font in arguments.fonts:
            if arguments.what == "speed":
                speed(font)
            else:
                compare(font, arguments.cache or Path(folder), NOTES)


if __name__ == "__main__":
    main()
