"""The page in headless Chromium, against a running performance."""

import contextlib
import threading

import numpy as np
import psutil
import pytest
import soundfile
from browser_tab import HOSTILE, Tab
from selenium.webdriver import ActionChains, Keys
from support import PATCHES, PRELUDE_SCORE, free_port, on, wait_for

from pyonmf import Setup
from pyonmf.host.concert import Concert
from pyonmf.routes.route import Outlet
from pyonmf.settings import Spec
from pyonmf.stage.commands import COMMANDS
from pyonmf.stage.page import Page

pytestmark = pytest.mark.slow
_LINE_HEIGHT = 'return document.querySelector(".music").clientHeight'
# The pixels left of the keys that have the first listener's colour at full strength, as a note has.
_NOTE_PIXELS = """
const roll = document.querySelector("#roll");
const { data } = roll.getContext("2d").getImageData(0, 0, roll.width - 40, roll.height);
return data.filter((red, i) => i % 4 === 0 && red === 0xff && data[i + 1] === 0xc1).length;
"""


@contextlib.contextmanager
def running(description):
    concert = Concert(Setup(description))
    thread = threading.Thread(target=concert.run, args=(lambda: None,))
    thread.start()
    try:
        wait_for(lambda: concert.running or not thread.is_alive(), 180)
        yield concert
    finally:
        concert.stop()
        thread.join()


@pytest.fixture
def description(prelude, port, receiver):
    soundfile.write("long.wav", np.tile(prelude[0], 12), prelude[1])
    return {
        "audio": {"file": "long.wav"},
        "page": port,
        "improvisers": {f"{HOSTILE}!": {"mode": "listen"}},
        "routes": {HOSTILE: {"osc": receiver.target}},
        "scenes": {"2": {}, "1": {}, HOSTILE: {}},
    }


def test_the_sound_check(browser, description, receiver):
    with running(description) as concert:
        stage, tab = concert.stage, Tab(browser, concert.links[0])
        wait_for(lambda: browser.execute_script(_NOTE_PIXELS) > 50)

        shown = [element.get_attribute("data-setting") for element in tab.all(".setting")]
        assert sorted(shown) == sorted(
            key for target in stage.controls.targets for key in stage.controls.specs(target)
        )
        assert len(tab.all(".command")) == len(COMMANDS)
        tab["[data-setting=sensitivity] [type=range]"].send_keys(Keys.RIGHT * 12)
        wait_for(lambda: stage.controls.values("piano")["sensitivity"] == 0.62)
        wait_for(lambda: tab["#setup-text"].text == "listeners:\n  piano:\n    sensitivity: 0.62")
        field = tab["[data-setting=lowest_key] .value"]
        concert.ask("set", "lowest_key", 24)
        wait_for(lambda: field.get_property("value") == "C1")
        field.send_keys("x", Keys.ENTER)
        wait_for(lambda: "is not a key" in tab["#notice"].text)
        wait_for(lambda: field.get_property("value") == "C1")

        stage.jobs.post(stage.take, "piano", [on(1)])  # which nothing but a panic will end
        wait_for(lambda: (1, 90, 1) in receiver.notes)
        assert (1, 0, 1) not in receiver.notes
        tab["header .panic"].click()
        wait_for(lambda: (1, 0, 1) in receiver.notes)

        tab[".learning summary"].click()
        tab[".learning button"].click()
        wait_for(lambda: tab["#lesson-key"].text == "C1", 180)
        tab["[data-command='learn/cancel']"].click()
        wait_for(lambda: tab[".learning .outcome"].text == "Cancelled")
        tab.assert_sound()


def test_the_concert_on_a_phone_where_names_stay_text(browser, description):
    cues = [{"bar": 2, "name": HOSTILE, "scene": "1"}, {"bar": 4, "name": "last", "scene": "2"}]
    description["score"] = {"file": PRELUDE_SCORE, "labels": {HOSTILE: {"bar": 3}}, "cues": cues}
    soundfile.write("long.wav", np.zeros(300 * 8000), 8000)  # so that only the page moves the place
    with running(description) as concert:
        stage, tab = concert.stage, Tab(browser, concert.links[0], 335, 640)
        tab.assert_sound()
        tab["[href='#concert']"].click()
        wait_for(lambda: tab["#next-cue"].text == HOSTILE)
        scenes = tab.all("#concert-view .scenes button")
        assert [scene.text for scene in scenes] == ["2", "1", HOSTILE]
        scenes[2].click()
        wait_for(lambda: stage.scene == HOSTILE == tab["#scene"].text)
        tab.assert_sound()
        tab["#fire"].click()
        wait_for(lambda: (tab["#scene"].text, tab["#next-cue"].text) == ("1", "last"))

        ActionChains(browser).send_keys("m").perform()
        wait_for(lambda: stage.muted and tab["#actions .mute"].text == "Muted")
        tab["#rehearsal summary"].click()
        tab["#labels button"].click()
        wait_for(lambda: tab["#bar"].text == "3")
        tab["#place"].send_keys("1 2", Keys.ENTER)
        wait_for(lambda: [tab[name].text for name in ("#bar", "#beat", "#scene")] == list("122"))
        tab.assert_sound()


def test_it_says_when_the_connection_is_lost_and_finds_it_again(browser, description):
    with running(description) as concert:
        tab = Tab(browser, concert.links[0] + "#concert")
        (server,) = (p for p in psutil.Process().children() if "pyonmf.page" in _words(p))
        server.suspend()
        wait_for(lambda: "Connection lost" in tab["#connection"].text)
        tab["#actions .mute"].click()
        wait_for(lambda: "nothing was sent" in tab["#notice"].text)
        server.resume()
        wait_for(lambda: not tab["#connection"].text)
        assert not concert.stage.muted
    wait_for(lambda: "Connection lost" in tab["#connection"].text)
    with running(description | {"scenes": {"another": {}}}):
        wait_for(lambda: tab["#scene"].text == "another" and not tab["#connection"].text, 60)


def _words(process):
    with contextlib.suppress(psutil.Error):
        return process.cmdline()
    return []


def test_an_error_covers_no_warning_and_goes_at_the_next_success(browser, staged, port):
    cues = [{"bar": 3, "beat": 2, "scene": "storm"}]
    stage = staged(
        routes={"lights": {"osc": free_port()}},
        scenes={"calm": {}, "storm": {}},
        score={"file": PRELUDE_SCORE, "cues": cues},
    ).stage
    stage.routes["lights"].outlet.state = "nobody listening"
    with Page(stage, "127.0.0.1", port) as page:
        tab = Tab(browser, page.links[0] + "#concert")
        assert tab["#next-cue"].text == "scene storm" and "3:2" in tab["#now-cue h2"].text
        tab["#rehearsal summary"].click()
        tab["[data-command='follow/stop']"].click()
        wait_for(lambda: tab["#confidence-text"].text == "Held")
        for size in ((335, 640), (768, 1024), (1280, 800)):
            tab.resize(*size)
            tab["#place"].clear()
            tab["#place"].send_keys("99", Keys.ENTER)
            wait_for(lambda: "no bar 99" in tab["#notice"].text)
            warning, notice, panic = (tab[x].rect for x in ("#alarms", "#notice", "#actions"))
            assert "nobody listening" in tab["#alarms"].text
            assert warning["y"] + warning["height"] <= notice["y"] < panic["y"] - notice["height"]
        tab["#place"].clear()
        tab["#place"].send_keys("3:2", Keys.ENTER)
        wait_for(lambda: [tab[name].text for name in ("#bar", "#beat")] == ["3", "2"])
        assert not tab["#notice"].text and tab["#confidence-text"].text == "Waiting for you"
        tab.assert_sound()


class ManyParameters(Outlet):
    """As a large plug-in has."""

    def __init__(self):
        super().__init__()
        self.parameters = {f"knob_{number}": 0.5 for number in range(150)}

    def specs(self):
        return dict.fromkeys(self.parameters, Spec("number"))

    def values(self):
        return self.parameters.copy()

    def set(self, name, value):
        self.parameters[name] = value


def test_a_keyboard_the_accompanist_and_many_parameters_have_their_controls(browser, staged, port):
    stage = staged(
        audio={"file": PRELUDE_SCORE},
        listeners={"keys": {"midi": "stage piano"}},
        score={"file": PATCHES / "duet.musicxml", "part": "flute"},
        routes={"sound": {"synth": "keys", "from": "score"}},
    ).stage
    outlet = stage.routes["sound"].outlet = ManyParameters()
    with Page(stage, "127.0.0.1", port) as page:
        tab = Tab(browser, page.links[0], 768, 1024)
        assert tab["#listeners .card"].text.split("\n")[:2] == ["keys", "MIDI keyboard"]
        assert "Tuning" not in tab["#listeners"].text and "ready" in tab["#improvisers"].text
        assert tab["[data-setting=follow]"].is_displayed()

        tab[".route summary"].click()
        tab[".filter"].send_keys("knob 149")
        (knob,) = tab.all(".many-settings .setting:not([hidden]) .value")
        outlet.parameters["knob_149"] = 0.25
        wait_for(lambda: knob.get_property("value") == "0.25")
        knob.send_keys("5", Keys.ENTER)
        wait_for(lambda: "knob_149: 0.255" in tab["#setup-text"].text)
        assert outlet.parameters["knob_149"] == 0.255

        tab["[href='#score']"].click()
        wait_for(lambda: tab["#show-part"].is_displayed(), 120)
        alone = tab[".music"].rect["height"]
        tab["#show-part"].click()
        wait_for(lambda: browser.execute_script(_LINE_HEIGHT) > 1.5 * alone, 120)
        ActionChains(browser).send_keys(Keys.SPACE).perform()
        wait_for(lambda: stage.jobs.ask(stage.tick).result(20) or not tab[".start"].is_enabled())
        assert stage.status()["accompanist"] == "leading"
        tab.assert_sound()
