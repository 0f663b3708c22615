"""What spoiled sound costs, what non-musical sound gives, and what learning in a room gains."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.signal import fftconvolve

from benchmarks.accuracy import finder
from benchmarks.common import Piece, parser_for, piano_pieces, score_pieces, show
from pyonmf.arrays import Array
from pyonmf.engine.transcriber import transcribe
from pyonmf.io.audio import resampled
from pyonmf.learn.keys import learn_templates
from pyonmf.learn.labelled import Labelled, adapt_piano
from pyonmf.learn.samples import held_sample, read_samples, tuned
from training import rooms
from training.sampler import burst

_MINUTE = 60 * rooms.RATE


def _spoiled(change: Callable[[Array, int], Array]) -> Callable[[Piece], Piece]:
    return lambda piece: piece._replace(audio=change(piece.audio, piece.rate))


def _hum(size: int, rate: int) -> Array:
    phase = 2 * np.pi * 50 * np.arange(size) / rate
    return np.asarray(sum(np.sin(n * phase) / n for n in (1, 2, 3, 5)))


def _retuned(hz: float) -> Callable[[Piece], Piece]:
    def retune(piece: Piece) -> Piece:
        k = 440 / hz
        truth = [
            replace(n, start_time_s=k * n.start_time_s, end_time_s=k * n.end_time_s)
            for n in piece.truth
        ]
        return piece._replace(audio=resampled(piece.audio, piece.rate / k, piece.rate), truth=truth)

    return retune


SPOILERS = {
    "clean": lambda piece: piece,
    "26 dB quieter": _spoiled(lambda x, _: x / 20),
    "A = 432 Hz": _retuned(432),
    "A = 446 Hz": _retuned(446),
    "hum 15 dB under the music": _spoiled(lambda x, rate: x + 0.21 * x.std() * _hum(len(x), rate)),
    "DC offset of 0.1": _spoiled(lambda x, _: x + 0.1),
    "clipped at half the peak": _spoiled(
        lambda x, _: np.clip(x, -abs(x).max() / 2, abs(x).max() / 2)
    ),
}


def _non_music() -> None:
    rng = np.random.default_rng(1)  # not the seed of the training data
    claps, hiss = np.zeros(_MINUTE), 1e-3 * rng.normal(size=_MINUTE)
    for at in range(rooms.RATE // 2, _MINUTE - rooms.RATE, rooms.RATE // 2):
        clap = burst(rng, 0.01, rng.uniform(500, 1200), 5000, rooms.RATE)
        claps[at : at + len(clap)] = 0.1 * clap
    speech = 0.05 * np.concatenate(rooms.make_speech(rng, 60))[:_MINUTE]
    sounds = {"hiss and hum": 2e-3 * _hum(_MINUTE, rooms.RATE), "speech": speech, "claps": claps}
    for name, sound in sounds.items():
        presets = ("fast", "balanced", "precise")
        counts = {p: len(transcribe(sound + hiss, rooms.RATE, preset=p)) for p in presets}
        print(f"notes in a minute of {name}: {counts}")


def _in_room(audio: Array, rate: int, room: Array) -> Array:
    dry = resampled(audio, rate, rooms.RATE)
    return np.asarray(fftconvolve(dry, room)[: len(dry)], np.float32)


def main() -> None:
    data = parser_for(__doc__).parse_args().data
    pieces = piano_pieces(data)
    for name, spoil in SPOILERS.items():
        show(
            name,
            {"onset_f1": score_pieces(list(map(spoil, pieces)), finder("balanced"))["onset_f1"]},
        )
    _non_music()
    close = [piece for piece in pieces if piece.group == "maps-close"]
    notes = read_samples(data / "notes" / "maps-close", lambda _: None)
    for direct_db, decay_s in ((0, 0.8), (-6, 1.6)):
        room = rooms.room_response(np.random.default_rng(1), direct_db, decay_s)
        wet = [p._replace(audio=_in_room(p.audio, p.rate, room), rate=rooms.RATE) for p in close]
        samples = tuned(
            [held_sample(s.pitch, _in_room(*s.read(), room), rooms.RATE) for s in notes]
        )
        labelled = Labelled(wet[3].audio, rooms.RATE, wet[3].truth)
        dictionaries = {
            "shipped": None,
            "every key": learn_templates(samples, "struck", lambda _: None),
            "every third key": learn_templates(
                sorted(samples, key=lambda s: s.pitch)[::3], "struck", lambda _: None
            ),
            "another piece's labels": adapt_piano(labelled, "struck", lambda _: None),
        }
        others = wet[:3] + wet[4:]
        scores = {
            k: score_pieces(others, finder("balanced", dictionary=d))["onset_f1"]
            for k, d in dictionaries.items()
        }
        show(f"direct sound at {direct_db} dB, {decay_s} s of reverberation", scores)


if __name__ == "__main__":
    main()
