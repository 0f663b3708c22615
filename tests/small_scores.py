"""Small scores for the follower's tests."""

from pathlib import Path

from notation import barline, direction, document, meter, note


def write_score(bars, repeat=None, first=1, unit=4, marks=None):
    """Each bar is a list of pitches, one a beat. `repeat` is its first and last bar's index."""
    measures = ["".join(note(pitch, 4 / unit) for pitch in pitches) for pitches in bars]
    for index, mark in (marks or {}).items():
        measures[index] = direction(f"<rehearsal>{mark}</rehearsal>") + measures[index]
    if repeat:
        measures[repeat[0]] = barline("left", '<repeat direction="forward"/>') + measures[repeat[0]]
        measures[repeat[1]] += barline("right", '<repeat direction="backward"/>')
    measures[0] = meter(len(bars[0]), unit) + measures[0]
    numbered = [(f'number="{number}"', body) for number, body in enumerate(measures, first)]
    Path("score.musicxml").write_text(document(numbered))
    return "score.musicxml"
