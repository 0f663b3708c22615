"""Notices that a count of blocks has stopped growing."""

import time

_STALLED_S = 1.6  # which leaves time to end the notes within three seconds
_WAKING_S = 6.0  # that a device may take for its first block
_LONGEST_LOOK_S = 0.5  # a longer pause between looks means that this process was stopped too


class StallDetector:
    def __init__(self) -> None:
        self._blocks = 0
        self._looked_at = time.monotonic()
        self._still_s = 0.0

    def has_stalled(self, blocks: int) -> bool:
        """Ask a few times a second."""
        now = time.monotonic()
        self._still_s += min(now - self._looked_at, _LONGEST_LOOK_S)
        self._looked_at = now
        if blocks != self._blocks:
            self._blocks = blocks
            self._still_s = 0.0
        return self._still_s > (_STALLED_S if blocks else _WAKING_S)
