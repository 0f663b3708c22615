"""Small scores for the follower's tests."""

from pathlib import Path

_STEPS = ["C", "C", "D", "D", "E", "F", "F", "G", "G", "A", "A", "B"]


def _note(pitch):
    step, octave = _STEPS[pitch % 12], pitch // 12 - 1
    alter = pitch % 12 - _STEPS.index(step)
    return (
        f"<note><pitch><step>{step}</step><alter>{alter}</alter><octave>{octave}</octave></pitch>"
        "<duration>1</duration></note>"
    )


def write_score(bars, repeat=None, first=1, unit=4, marks=None, name="score.musicxml"):
    """Each bar is a list of pitches, one a beat. `repeat` is its first and last bar's index."""
    line = '<barline location="{}"><repeat direction="{}"/></barline>'
    head = f"<attributes><divisions>{unit // 4}</divisions><time><beats>{len(bars[0])}</beats>"
    head += f"<beat-type>{unit}</beat-type></time></attributes>"
    body = ""
    for index, pitches in enumerate(bars):
        inside = "".join(map(_note, pitches))
        if mark := (marks or {}).get(index):
            words = f"<direction-type><rehearsal>{mark}</rehearsal></direction-type>"
            inside = f"<direction>{words}</direction>{inside}"
        if repeat and index == repeat[0]:
            inside = line.format("left", "forward") + inside
        if repeat and index == repeat[1]:
            inside += line.format("right", "backward")
        body += f'<measure number="{first + index}">{head * (not index)}{inside}</measure>'
    parts = '<part-list><score-part id="P1"><part-name/></score-part></part-list>'
    Path(name).write_text(f'<score-partwise>{parts}<part id="P1">{body}</part></score-partwise>')
    return name
