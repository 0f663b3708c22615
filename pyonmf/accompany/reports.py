"""Which of the follower's reports to act on. A note that has been played cannot be taken back."""

from pyonmf.accompany.onsets import Onsets
from pyonmf.accompany.pacing import Pacer
from pyonmf.accompany.playback import Playback
from pyonmf.accompany.soloist import Soloist

JUMP_S = 1.0  # written seconds from the accompanist's place, beyond which the player has jumped
CHORD_S = 0.1  # within which a note that was heard belongs to an onset
_REFINED_S = 0.004  # a smaller correction of an onset's time is not worth a new forecast
_TOO_SOON = 0.45  # of the expected interval: an onset so much earlier may be a ghost
_TOO_SOON_S = 0.15
_PAUSE_S = 0.2  # after an onset was due
_CONVINCING = 3  # onsets in a row, which are the player's however unlikely they were


class ReportFilter:
    """Holds each report against the forecast, the player's notes and the accompanist's own."""

    def __init__(self, onsets: Onsets, pacer: Pacer, soloist: Soloist, playback: Playback) -> None:
        self._onsets = onsets
        self._pacer = pacer
        self._soloist = soloist
        self._playback = playback
        self._skipped = 0  # onsets by which the follower is taken to be ahead
        self._relapse = (-1, 0)  # the last onset reported well behind, and how many in a row

    def reset(self) -> None:
        """After a jump."""
        self._skipped = 0
        self._relapse = (-1, 0)

    def believed(self, onset: int, time_s: float, now_s: float) -> int | None:
        """The onset that the player struck at `time_s`, or None if that is doubtful or no news."""
        onset = self._without_skip(onset, time_s)
        if (
            (onset == self._pacer.heard and abs(time_s - self._pacer.heard_s) < _REFINED_S)
            or self._is_too_soon(onset, time_s, now_s)
            or self._is_relapse(onset, time_s)
            or self._is_echo(onset, time_s)
        ):
            return None
        self._relapse = (-1, 0)
        return onset

    def _is_too_soon(self, onset: int, time_s: float, now_s: float) -> bool:
        """Whether a report is more likely a ghost note, or its own sound, than the player."""
        pacer = self._pacer
        if not pacer.running or not 0 < onset - pacer.heard < _CONVINCING:
            return False
        due_s = pacer.due_s(onset)
        if due_s is None:
            early = self._onsets.edges_s[onset] - pacer.place_s > JUMP_S + pacer.tolerance_s
            own = self._playback.recent_pitch_classes(now_s)
            telling = {key for key in self._onsets.keys[onset] if key % 12 not in own}
        else:
            early = due_s - time_s > max(_TOO_SOON * (due_s - pacer.heard_s), _TOO_SOON_S)
            telling = self._onsets.keys[onset]
        strikes = self._soloist.strikes
        since_s = max(time_s - CHORD_S, pacer.heard_s + CHORD_S)
        struck = {key for at_s, key, _ in strikes if at_s > since_s}
        return bool(early) and not struck & telling

    def _is_relapse(self, onset: int, time_s: float) -> bool:
        """Whether the follower has only flickered back. If the player is there, more follows."""
        pacer = self._pacer
        if not pacer.running or onset >= pacer.heard - 1 or time_s < pacer.heard_s:
            return False
        last, count = self._relapse
        if onset != last:
            self._relapse = (onset, count + 1 if 0 < onset - last <= 2 else 1)
        return self._relapse[1] < _CONVINCING

    def _after_pause(self, time_s: float) -> bool:
        """Whether a wind, string or voice has begun no note for longer than was expected."""
        pacer = self._pacer
        due_s = pacer.due_s(pacer.heard + 1)
        late = due_s is not None and time_s > due_s + _PAUSE_S
        return late and self._soloist.began_none(pacer.heard_s + _PAUSE_S, time_s - CHORD_S)

    def _is_echo(self, onset: int, time_s: float) -> bool:
        """Whether it is only what rings on in the room, heard once the player lets go of a note."""
        if onset <= self._pacer.heard or not self._after_pause(time_s):
            return False
        ringing = (*self._playback.sounding.pitches, *self._onsets.keys[self._pacer.heard])
        return self._soloist.faint_key(time_s) in {
            key + 12 * n for key in ringing for n in (-1, 0, 1, 2)
        }

    def _without_skip(self, onset: int, time_s: float) -> int:
        """After a held note, the follower may take a repeated key for a later one of its kind."""
        pacer = self._pacer
        if pacer.heard + 1 < onset <= pacer.heard + _CONVINCING and self._after_pause(time_s):
            self._skipped = onset - pacer.heard - 1
        elif onset - self._skipped == pacer.heard and time_s > pacer.heard_s + 2 * CHORD_S:
            self._skipped = max(0, self._skipped - 1)  # it has waited for the player
        meant = onset - self._skipped
        if meant < max(0, pacer.heard) or self._onsets.keys[meant] != self._onsets.keys[onset]:
            self._skipped = 0
        return onset - self._skipped
