"""macOS and Windows against a stand-in for sounddevice. It shows our logic, and not theirs."""

import sys
import threading
import time
import types

import numpy as np
import pytest
from support import wait_for

from pyonmf import PyonmfError
from pyonmf.host import connection
from pyonmf.host.devices import portaudio_devices
from pyonmf.host.graph import AudioGraph
from pyonmf.setup.plans import Audio


class PortAudio(types.ModuleType):
    """It sees `plugged` only when it is started. Each input hears 1000 Hz.

    A stream ends when its device is unplugged or changes its rate.
    """

    class PortAudioError(Exception):
        pass

    def __init__(self, api, *plugged):
        super().__init__("sounddevice")
        self.api, self.plugged, self.open, self._initialized = api, list(plugged), [], 0
        self.InputStream = lambda *a, **k: Stream(self, (True,), *a, **k)
        self.OutputStream = lambda *a, **k: Stream(self, (False,), *a, **k)
        self.Stream = lambda *a, **k: Stream(self, (True, False), *a, **k)
        self.check_input_settings = self.check_output_settings = self.check
        self._initialize()

    def _initialize(self):
        self.known = list(self.plugged)
        self._initialized += 1

    def _terminate(self):
        assert not self.open
        self._initialized -= 1

    def works(self, device, rate):
        return any(device is other for other in self.plugged) and device["rate"] == rate

    def check(self, samplerate, device, **_):
        if not self.works(self.known[device], samplerate):
            raise self.PortAudioError("invalid")

    def query_hostapis(self):
        def first(kind):
            return next((n for n, one in enumerate(self.known) if one[kind]), -1)

        defaults = {f"default_{kind}_device": first(kind) for kind in ("input", "output")}
        return [{"name": self.api, **defaults}]

    def query_devices(self):
        return [
            {"index": number, "name": one["name"], "hostapi": 0, "default_samplerate": one["rate"]}
            | {f"max_{kind}_channels": one[kind] for kind in ("input", "output")}
            | {
                f"default_{x}_{kind}_latency": 0.01
                for x in ("low", "high")
                for kind in ("input", "output")
            }
            for number, one in enumerate(self.known)
        ]


class Stream:
    latency = 0.01

    def __init__(self, library, reads, rate, block, device, callback, finished_callback, **_):
        self.library, self.rate, self.block = library, rate, block
        self.callback, self.finished = callback, finished_callback
        self.device = library.known[np.ravel(device)[0]]
        library.check(rate, np.ravel(device)[0])
        if library.api == "ASIO" and (library.open or len(set(np.ravel(device))) > 1):
            raise library.PortAudioError("Device unavailable")
        self.reads, self.thread = reads, threading.Thread(target=self.run, daemon=True)
        self.start = self.thread.start
        library.open.append(self)

    def run(self):
        at, status = 0, types.SimpleNamespace(input_overflow=False, output_underflow=False)
        while self in self.library.open and self.library.works(self.device, self.rate):
            tone = np.sin(2 * np.pi * 1000 * np.arange(at, at + self.block) / self.rate)
            sides = [np.outer(tone * reads, [1, 1]).astype("f") for reads in self.reads]
            self.callback(*sides, self.block, None, status)
            at += self.block
            time.sleep(self.block / self.rate)
        self.finished()

    def abort(self):
        self.library.open.remove(self)
        if self.thread.is_alive():
            self.thread.join()

    def close(self):
        pass


def card(name, inputs=2, outputs=2):
    return {"name": name, "input": inputs, "output": outputs, "rate": 48000}


@pytest.fixture
def system(monkeypatch):
    def install(api, *plugged):
        library = PortAudio(api, *plugged)
        monkeypatch.setitem(sys.modules, "sounddevice", library)
        return library

    return install


def until(graph, condition):
    wait_for(lambda: graph.poll() and condition())


def run_for(graph, seconds):
    blocks = graph.blocks
    until(graph, lambda: graph.blocks > blocks + seconds * graph.rate / graph.block)


def test_another_program_changes_the_interfaces_rate(system):
    system("Core Audio", interface := card("Scarlett"))
    news, heard = [], []
    with AudioGraph(Audio(sample_rate=48000), [1], outputs=2) as graph:
        graph.on_lost, graph.on_back = news.append, lambda: news.append("back")
        graph.add_step(lambda: heard.append(graph.inputs[1].copy()))
        graph.start()
        run_for(graph, 0.1)
        interface["rate"] = 44100
        until(graph, lambda: "back" in news)
        run_for(graph, 0.6)
    assert len(news) == 2 and graph.rate == 48000
    assert abs(np.fft.rfft(np.concatenate(heard)[-24000:])).argmax() == 500


def test_a_pulled_interface_is_awaited_and_the_laptops_microphone_is_not_taken(system):
    library = system("Core Audio", card("Scarlett"), card("Laptop"))
    with AudioGraph(Audio(), [1], outputs=2) as graph:
        graph.start()
        del library.plugged[0]
        run_for(graph, 1.5)
        assert graph.status()["audio"] == "the audio device has stopped: trying again for 30 s"
        assert not graph.inputs[1].any() and not library.open
        library.plugged.append(card("Scarlett"))
        until(graph, lambda: graph.status()["audio"] == "ok")
        assert [stream.device["name"] for stream in library.open] == ["Scarlett"]


def test_an_output_that_comes_back_as_a_new_device_costs_one_restart(system, monkeypatch):
    library = system("Core Audio", card("Microphone", 2, 0), card("Speakers", 0, 2))
    speakers = portaudio_devices()[1]

    class Lister:
        def outputs(self):
            return speakers * (len(library.plugged) - 1)

        def close(self):
            pass

    monkeypatch.setattr(connection, "OutputLister", Lister)
    monkeypatch.setattr(connection, "_LISTING_S", 0.1)
    news = []
    with AudioGraph(Audio(), [1], outputs=2) as graph:
        graph.on_lost = news.append
        graph.start()
        listening = library.open[0]
        del library.plugged[1]
        until(graph, lambda: not graph.audible)
        run_for(graph, 1)
        assert library.open == [listening] and graph.inputs[1].any()
        library.plugged.append(card("Speakers", 0, 2))
        until(graph, lambda: graph.audible)
        assert len(library.open) == 2 and not news


def test_with_asio_the_output_is_the_inputs_driver(system):
    library = system("ASIO", card("ASIO4ALL"), card("Focusrite USB ASIO"))
    for wanted in ("", "ASIO"):
        with AudioGraph(Audio(device="Focusrite", output_device=wanted), [1], outputs=2) as graph:
            (stream,) = library.open
            assert graph.audible and stream.device["name"] == "Focusrite USB ASIO"
    with pytest.raises(PyonmfError, match="ASIO4ALL cannot play while Focusrite USB ASIO listens"):
        AudioGraph(Audio(device="Focusrite", output_device="4all"), [1], outputs=2)


def test_an_output_that_the_card_lacks_is_refused(system):
    system("Core Audio", card("Scarlett"))
    with pytest.raises(PyonmfError, match="Scarlett has no output 4, only 2"):
        AudioGraph(Audio(), [1], outputs=4)
