"""Learns the notes that it hears, and plays recombinations of them."""

import os
from collections.abc import Iterable
from typing import Any

from pyonmf.events import Expression, NoteEvent
from pyonmf.improvise.agent import Agent
from pyonmf.improvise.corpus import Piece, corpus_files, read_corpus
from pyonmf.improvise.files import read_slices, write_slices
from pyonmf.improvise.slices import sliced
from pyonmf.io.files import PathLike


class Improviser:
    """Give it the player's events with `hear`, and ask what is due with `play`.

    It has no clock or thread of its own: call it from one thread. `midi_file` is music that it
    remembers as if it had heard it. `corpus` is a MIDI file, a recording, a folder of them or a
    list of those, which it never forgets. Further keywords are the controls of
    docs/improviser.md.
    """

    def __init__(
        self,
        midi_file: PathLike | None = None,
        *,
        corpus: PathLike | Iterable[PathLike] = (),
        **controls: Any,
    ) -> None:
        paths = [corpus] if isinstance(corpus, str | os.PathLike) else corpus
        known = sliced() if midi_file is None else read_slices(midi_file, may_be_empty=True)
        pieces = (Piece(file) for path in paths for file in corpus_files(path, sound=False))
        self._agent = Agent(read_corpus(pieces), known, controls)
        self.controls = self._agent.controls
        self._expression: list[Expression] = []

    def set(self, **controls: Any) -> None:
        """Change controls. Their values are in the dict `controls`."""
        self._agent.set(controls)

    def hear(self, event: NoteEvent | Expression) -> None:
        """Take `event`: a note-on or note-off of the player's, or the Expression of a note."""
        self._agent.hear(event)

    def play(self, time_s: float) -> list[NoteEvent]:
        """The events due by `time_s`, in seconds on the clock of the events heard."""
        events = self._agent.play(time_s)
        self._expression = [event for event in events if isinstance(event, Expression)]
        return [event for event in events if isinstance(event, NoteEvent)]

    @property
    def expression(self) -> list[Expression]:
        """The cents and loudness that were due in the last `play`, for notes heard with them."""
        return self._expression

    def stop(self, time_s: float) -> list[NoteEvent]:
        """The note-offs, at `time_s` seconds, of all that it is playing."""
        return self._agent.stop(time_s)

    def panic(self, time_s: float) -> list[NoteEvent]:
        """As `stop`, and it is silent until the player strikes a note after `time_s` seconds."""
        return self._agent.panic(time_s)

    def forget(self) -> None:
        """Forget all but the corpus."""
        self._agent.recall(sliced())

    def save(self, path: PathLike) -> None:
        """Write all but the corpus to the MIDI file `path`. An earlier file is renamed."""
        write_slices(path, self._agent.memory.heard())

    def load(self, path: PathLike) -> None:
        """Remember the MIDI file `path` in place of all but the corpus."""
        self._agent.recall(read_slices(path))
