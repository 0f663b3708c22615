"""Which preset of a SoundFont each channel plays, and keeping just those in memory."""

import threading
from collections import deque
from collections.abc import Iterable, Mapping

from pyonmf.errors import PyonmfError
from pyonmf.sampler.sf2 import PresetHeader
from pyonmf.sampler.soundfont import Preset, Program, SoundFont

AUTO = "auto"  # each channel plays the program that its source declares
_RECENT = 2  # choices that stay in memory after their use, since their notes may still ring


def is_auto(program: Program) -> bool:
    return str(program).strip().lower() == AUTO


class Programs:
    """`declared` has the General MIDI program that sources give their channels, 1 to 16.

    `program`, unless it is 'auto', takes the place of them all. Those in `later`, which scenes
    will choose, are loaded now as well.
    """

    def __init__(
        self,
        font: SoundFont,
        program: Program = AUTO,
        declared: Mapping[int, int] | None = None,
        later: Iterable[Program] = (),
    ) -> None:
        self.font = font
        self.trouble = ""  # why the last choice could not be loaded
        self._declared = dict(declared or {})
        self._lock = threading.Lock()
        self._wanted = self._headers(program)
        self._presets = self._load(self._wanted)
        self._pinned = [self._load(self._headers(one)) for one in later]
        self._recent = deque[dict[int, Preset]](maxlen=_RECENT)
        self._loader: threading.Thread | None = None

    def _declared_header(self, program: int) -> PresetHeader:
        """A SoundFont of one instrument plays every part on that."""
        return self.font.numbered(program) or self.font.presets[0]

    def _headers(self, program: Program) -> dict[int, PresetHeader]:
        """By channel. Channel 0 stands for all that are not listed."""
        if not is_auto(program):
            return {0: self.font.find(program)}
        headers = {
            channel: self._declared_header(number)
            for channel, number in sorted(self._declared.items())
        }
        return {0: next(iter(headers.values()), self._declared_header(0))} | headers

    def _load(self, headers: dict[int, PresetHeader]) -> dict[int, Preset]:
        return {channel: self.font.load(header) for channel, header in headers.items()}

    def preset_of(self, channel: int) -> Preset:
        presets = self._presets
        return presets.get(channel) or presets[0]

    @property
    def is_loading(self) -> bool:
        return self._loader is not None

    def choose(self, program: Program, wait: bool = False) -> None:
        """For the notes to come. Raises at once if there is no such program.

        One that is not in memory loads on a thread, unless `wait`, and the last plays meanwhile.
        """
        headers = self._headers(program)
        is_ready = all(self.font.loaded(header) for header in headers.values())
        presets = self._load(headers) if wait or is_ready else None
        with self._lock:
            self._wanted = headers
            if presets:
                self._use(presets)
            elif not self._loader:
                self._loader = threading.Thread(
                    target=self._load_wanted, name="pyonmf SoundFont", daemon=True
                )
                self._loader.start()

    def _use(self, presets: dict[int, Preset]) -> None:
        self.trouble = ""
        if presets != self._presets:
            self._recent.append(self._presets)
            self._presets = presets

    def _load_wanted(self) -> None:
        """Until the choice stands still: a knob may pass through many programs."""
        while True:
            headers = self._wanted
            presets = None
            try:
                presets = self._load(headers)
            except PyonmfError as error:
                trouble = str(error)
            except MemoryError:
                trouble = "there is no memory for this program: close other programs"
            with self._lock:
                if headers is self._wanted:
                    if presets:
                        self._use(presets)
                    else:
                        self.trouble = trouble
                    self._loader = None
                    return
