"""Single notes out of a stream: keys asked for one at a time, or a recorded chromatic scale."""

import itertools
from collections import deque
from collections.abc import Sequence

import numpy as np

from pyonmf.arrays import Array
from pyonmf.events import Note, key_name
from pyonmf.learn.pitch import key_scores, onset_index, sounds_like
from pyonmf.learn.samples import Report, Sample, held_sample

_STEP_S, _BEFORE_STEPS, _HELD_S = 0.02, 6, 1.2
_JUMP, _QUIETEST = 4.0, 3e-4
_CLIPPED = 0.99
_TRIES = 3
_SHORTEST_S = 0.2


class SoundCheck:
    """Asks through `say` for each of `keys`, and keeps in `samples` what `hear` accepts."""

    def __init__(self, keys: Sequence[int], rate: int, say: Report) -> None:
        self.samples: list[Sample] = []
        self._keys, self._total, self._rate, self._say = deque(keys), len(keys), rate, say
        self._step, self._left = round(_STEP_S * rate), np.zeros(0, np.float32)
        self._before: deque[Array] = deque(maxlen=_BEFORE_STEPS)
        self._note: list[Array] = []
        self._tries = 0
        self._ask()

    @property
    def done(self) -> bool:
        return not self._keys

    def _ask(self) -> None:
        if self._keys:
            key, number = self._keys[0], self._total - len(self._keys) + 1
            self._say(f"[{number}/{self._total}] play {key_name(key)} (key {key}) and hold it")

    def hear(self, block: Array) -> None:
        self._left = np.concatenate([self._left, np.nan_to_num(block, posinf=0, neginf=0)])
        while len(self._left) >= self._step and self._keys:
            step, self._left = self._left[: self._step], self._left[self._step :]
            if self._note:
                self._note.append(step)
                if len(self._note) * _STEP_S >= _HELD_S:
                    self._judge(np.concatenate(self._note))
                    self._note = []
            elif self._is_strike(step):
                self._note = [*self._before, step]
            self._before.append(step)

    def _is_strike(self, step: Array) -> bool:
        """Differences of samples, because a hammer is brighter than what still rings."""
        if len(self._before) < _BEFORE_STEPS or step.std() < _QUIETEST:
            return False
        earlier = max(np.diff(old).std() for old in itertools.islice(self._before, 3))
        return bool(np.diff(step).std() > _JUMP * earlier)

    def _judge(self, audio: Array) -> None:
        key, clipped = self._keys[0], np.abs(audio).max() >= _CLIPPED
        audio = audio[onset_index(audio, self._rate) :]
        if len(audio) < _SHORTEST_S * self._rate:  # a click, and the note has only just begun
            self._say("that was unclear: once more")
            return
        scores = key_scores(audio, self._rate)
        if clipped:
            self._say("that clipped: lower the input's gain, and play it again")
        elif sounds_like(scores, key) and scores[key] >= scores[key - 2 : key + 3].max():
            self.samples.append(held_sample(key, audio, self._rate))
            self._tries = _TRIES
        else:
            self._tries += 1
            then = "again" if self._tries < _TRIES else "skipping it"
            self._say(f"that sounded like {key_name(int(np.argmax(scores)))}: {then}")
        if self._tries >= _TRIES:
            self._tries = 0
            self._keys.popleft()
        self._ask()


def scale_samples(audio: Array, rate: int, notes: Sequence[Note], report: Report) -> list[Sample]:
    """Cut a recording of single notes at the transcribed `notes`; keep those that sound alone."""
    strikes: list[list[Note]] = []
    for note in notes:
        if strikes and note.start_time_s - strikes[-1][0].start_time_s < 0.1:
            strikes[-1].append(note)
        else:
            strikes.append([note])
    edges = [round(max(0.0, strike[0].start_time_s) * rate) for strike in strikes] + [len(audio)]
    samples = []
    for strike, start, end in zip(strikes, edges, edges[1:], strict=False):
        part = audio[start : min(end - rate // 100, start + 3 * rate)]
        if len(part) >= _SHORTEST_S * rate and np.abs(part).max() < _CLIPPED:
            scores = key_scores(part, rate)
            pitch = max((note.pitch_midi for note in strike), key=lambda key: scores[key])
            related = all(note.pitch_midi - pitch in (0, 12, 19, 24, -12) for note in strike)
            if related and sounds_like(scores, pitch):
                samples.append(held_sample(pitch, part, rate))
    report(f"{len(samples)} of {len(strikes)} strikes are clear single notes")
    return samples if 2 * len(samples) >= len(strikes) else []
