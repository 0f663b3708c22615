"""The score and the list of cues in headless Chromium, on a stage whose place the test moves."""

from pathlib import Path

import pytest
from browser_tab import HOSTILE, Tab
from notation import direction, document, measures, note
from selenium.webdriver import ActionChains, Keys
from support import PRELUDE_SCORE, free_port, wait_for

from pyonmf import Setup
from pyonmf.follow.estimate import Estimate
from pyonmf.stage.page import Page

SIZES = [(1024, 768), (768, 1024), (335, 640)]
PLAN = f"meter |: {'o ' * 7}[1 o ] :| [2 o ] segno {'o ' * 9}tocoda {'o ' * 9}ds coda o o"
# Of the present bar and the two that are played after it: their names, if they are in full view.
_IN_VIEW = """
const stand = document.querySelector("#stand").getBoundingClientRect();
const bars = [...document.querySelectorAll("#stand .bar")];
const present = bars.findIndex((bar) => bar.hasAttribute("aria-current"));
return bars.slice(present, present + 3).filter((bar) => {
  const { top, bottom } = bar.getBoundingClientRect();
  const drawn = bar.parentElement.querySelector("img").naturalWidth;
  return drawn && top >= stand.top - 1 && bottom <= stand.bottom + 1;
}).map((bar) => bar.getAttribute("aria-label").replace("Rehearse from bar ", ""));
"""


@pytest.fixture
def score():
    crotchets = note(67, 1).replace("</note>", "<type>quarter</type></note>") * 4
    own = [bar.replace(note(60 + n), crotchets) for n, bar in enumerate(measures(PLAN))]
    own[0] += direction(HOSTILE.replace("<", "&lt;"))
    Path("s.musicxml").write_text(document(own, measures("meter " + "o " * len(own))))
    return {"file": "s.musicxml", "bars": "printed"}


def reach(stage, quarter):
    stage.jobs.ask(stage.following.reach, Estimate(0.0, quarter, 90.0, 1.0)).result(20)


def await_drawing(tab):
    wait_for(lambda: tab.all("#stand [aria-current]") and not tab["#score-remark"].text, 120)


def test_the_next_bars_are_in_view_over_repeats_and_jumps(browser, staged, port, score):
    stage = staged(score=score).stage
    played = stage.setup.score.score.stretches
    names = [f"{x.measure.number}" + f", pass {x.time}" * (x.time > 1) for x in played]
    leaps = [n for n in range(len(played) - 1) if played[n + 1].written != played[n].written + 1]
    assert len(leaps) == 4
    with Page(stage, "127.0.0.1", port) as page:
        for size in SIZES:
            tab = Tab(browser, page.links[0] + "#score", *size)
            await_drawing(tab)
            for index in [*leaps, leaps[-1] + 1]:
                reach(stage, played[index].start + 1)
                wanted = names[index : index + 2]
                wait_for(lambda wanted=wanted: browser.execute_script(_IN_VIEW)[:2] == wanted)
            tab.assert_sound()


def test_touching_a_bar_or_a_cue_rehearses_and_the_list_says_what_has_fired(
    browser, staged, port, score
):
    score["labels"] = {"3": {"bar": 20}}  # which a touch of bar 3 must not go to
    score["cues"] = [
        {"bar": 2, "beat": 3, "name": HOSTILE, "osc": "/lights 1"},
        {"bar": 5, "if_jumped": "skip"},
        {"bar": 2, "pass": 2, "scene": "storm"},
        {"bar": 4, "pass": 2, "name": "late", "delay_s": 9},
        {"bar": 12},
    ]
    scenes = {"calm": {}, "storm": {}}
    stage = staged(score=score, scenes=scenes, routes={"a": {"osc": free_port()}}).stage
    with Page(stage, "127.0.0.1", port) as page:
        tab = Tab(browser, page.links[0] + "#score")
        await_drawing(tab)

        def states():
            return [state.text for state in tab.all("#cue-list .state")]

        def bar(name):
            return tab[f"[aria-label='Rehearse from bar {name}']"]

        rows = [row.text for row in tab.all("#cue-list li")]
        assert HOSTILE in rows[0] and "Bar 2:3 · /lights 1" in rows[0]
        assert "scene storm" in rows[2] and "pass 2" in rows[2] and "after 9 s" in rows[3]
        box = bar(2).rect
        assert 0.45 < (tab[".pin"].rect["x"] - box["x"]) / box["width"] < 0.65
        for quarter in (6, 30, 36, 44):
            reach(stage, quarter)
        wait_for(lambda: states() == ["Fired", "Passed over", "Fired", "Waiting", "Next"])

        bar(3).click()
        wait_for(lambda: (stage.status()["quarter"], stage.scene) == (8, "calm"))
        wait_for(lambda: states() == ["Fired", "Next", "", "", ""])
        tab.all("#cue-list button")[3].click()
        wait_for(lambda: (stage.status()["quarter"], stage.scene) == (44, "storm"))
        wait_for(lambda: browser.execute_script(_IN_VIEW)[:1] == ["4, pass 2"])
        bar("5, pass 2").click()
        wait_for(lambda: stage.status()["quarter"] == 48)
        tab.assert_sound()


def test_a_midi_score_has_bars_and_cues_too(browser, staged, port):
    stage = staged(score={"file": PRELUDE_SCORE, "cues": [{"bar": 2, "name": "go"}]}).stage
    with Page(stage, "127.0.0.1", port) as page:
        tab = Tab(browser, page.links[0] + "#score", *SIZES[1])
        await_drawing(tab)
        assert tab[".flag"].text == "1 · go"
        tab.all("#stand .bar")[2].click()
        wait_for(lambda: tab["#score-place b"].text == "3:1")
        wait_for(lambda: browser.execute_script(_IN_VIEW)[:2] == ["3", "4"])
        tab.assert_sound()


def test_a_reload_draws_the_edited_piece_and_a_mistake_changes_nothing(browser, staged, port):
    def write(bars, cue, more=""):
        Path("s.musicxml").write_text(document(measures("meter " + "o " * bars)))
        Path("s.yaml").write_text(
            f"version: 1\nscore:\n  file: s.musicxml\n  cues: [{cue}]\n{more}"
        )

    write(4, "{bar: 2, name: first}")
    stage = staged(setup=Setup.load("s.yaml")).stage
    with Page(stage, "127.0.0.1", port) as page:
        tab = Tab(browser, page.links[0] + "#score")
        await_drawing(tab)
        tab.all("#stand .bar")[2].click()
        write(6, "{bar: 9}")
        tab["#score-view [data-command=reload]"].click()
        wait_for(lambda: "Not reloaded: s.yaml, line 4" in tab["#notice"].text)
        assert len(tab.all("#stand .bar")) == 4

        write(6, "{bar: 5, name: second}", "scenes: {new: {}}\nimprovisers: {partner: {}}")
        ActionChains(browser).send_keys("r").perform()
        wait_for(lambda: len(tab.all("#stand .bar")) == 6, 120)
        wait_for(lambda: browser.execute_script(_IN_VIEW)[:1] == ["3"])
        assert tab[".flag"].text == "1 · second" and "Not" not in tab["#notice"].text

        tab["[href='#check']"].click()
        assert tab["#reload-outcome"].text == "Reloaded"
        assert tab["#improvisers h2"].text == "partner"
        tab["[data-setting=sensitivity] [type=range]"].send_keys(Keys.RIGHT)
        wait_for(lambda: "0.51" in tab["#setup-text"].text)
        tab["[data-command=keep]"].click()
        wait_for(lambda: tab["#keep-outcome"].text.startswith("Kept, in"))
        assert "0.51" in Path("s.kept.yaml").read_text()
        tab.assert_sound()
