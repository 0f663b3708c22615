"""macOS and Windows against a stand-in for RtMidi. It shows our logic, and not theirs."""

import sys
import threading
import types

import pytest
from support import wait_for

from pyonmf import PyonmfError, midi_system
from pyonmf.routes.midi import MidiInlet
from pyonmf.routes.ports import open_output


class System(types.ModuleType):
    """As CoreMIDI, it learns of changes only on the thread that made its first client.

    As Windows, it lets a port be open only once.
    """

    def __init__(self, api):
        super().__init__("supriya_midi")
        self.api, self.RtMidiAPI = api, {api: api, "UNIX_JACK": None}
        self.plugged, self.known, self.home = ["Piano 1"], [], None
        self.held, self.sent = {}, []
        self.MidiIn = lambda *_: RtMidi(self, True)
        self.MidiOut = lambda *_: RtMidi(self, False)

    def get_compiled_apis(self):
        return [self.api]


class RtMidi:
    def __init__(self, system, reading):
        self.system, self.reading, self.port, self.incoming = system, reading, None, []
        system.home = system.home or threading.current_thread()

    def set_error_callback(self, *_):
        pass

    def get_ports(self):
        system = self.system
        if system.api != "MACOSX_CORE" or threading.current_thread() is system.home:
            system.known = list(system.plugged)
        return system.known

    def open_port(self, number, _):
        port = (self.reading, self.system.known[number])
        if self.system.api == "WINDOWS_MM" and port in self.system.held:
            raise RuntimeError(
                "MidiOutWinMM::openPort: error creating Windows MM MIDI output port."
            )
        self.port, self.system.held[port] = port, self

    def open_virtual_port(self, name):
        self.system.plugged.append(name)

    def send_message(self, data):
        assert self.port
        self.system.sent.append(list(data))

    def get_message(self):
        return (self.incoming.pop(0), 0) if self.incoming else None

    def close_port(self):
        self.system.held.pop(self.port, None)
        self.port = None

    delete = close_port


@pytest.fixture
def system(request, monkeypatch):
    library = System(request.param)
    monkeypatch.setitem(sys.modules, "supriya_midi", library)
    monkeypatch.setattr(midi_system, "_OWN_SYSTEM", request.param)
    return library


on_macos = pytest.mark.parametrize("system", ["MACOSX_CORE"], indirect=True)
on_windows = pytest.mark.parametrize("system", ["WINDOWS_MM"], indirect=True)


def tick_on_another_thread(*ports):
    for port in ports:
        thread = threading.Thread(target=port.tick)
        thread.start()
        thread.join()
    return {port.state for port in ports}


@on_macos
def test_a_replugged_port_is_seen_from_any_thread(system):
    port, inlet = open_output("piano"), MidiInlet("piano")
    system.plugged.clear()
    assert tick_on_another_thread(port) == {"port missing"}
    wait_for(lambda: inlet.state == "port missing")
    system.plugged.append("Piano 1")
    assert tick_on_another_thread(port) == {"ok"}
    wait_for(lambda: inlet.state == "ok")
    port.close()
    inlet.close()


@on_macos
def test_a_route_does_not_find_the_nodes_own_input(system):
    inlet = MidiInlet("pyonmf")
    port = open_output("pyonmf")
    assert port.state == "ok (virtual port)"
    port.close()
    inlet.close()


@on_windows
def test_two_routes_share_a_port_through_unplugging_until_both_close(system):
    first, second = open_output("piano"), open_output("Piano 1")
    system.plugged.clear()
    assert tick_on_another_thread(first) == {"port missing"}
    system.plugged.append("Piano 1")  # before the second has noticed
    assert tick_on_another_thread(first, second, second) == {"ok"}
    first.send(bytes([0x90, 60, 90]))
    first.close()
    second.send(bytes([0x91, 62, 90]))
    second.close()
    notes = [data for data in system.sent if data[0] < 0xA0]
    assert notes == [[0x90, 60, 90], [0x80, 60, 0], [0x91, 62, 90], [0x81, 62, 0]]
    assert not system.held


@on_windows
def test_two_inlets_on_one_port_both_get_everything(system):
    inlets = [MidiInlet("piano"), MidiInlet("piano")]
    system.held[True, "Piano 1"].incoming += [[0x90, 60, 90], [0x90, 62, 90]]
    for inlet in inlets:
        assert [message.note for message in wait_for(inlet.read)] == [60, 62]
        inlet.close()
    assert not system.held


@on_windows
def test_a_port_that_another_program_holds_says_so(system):
    system.held[False, "Piano 1"] = "a sequencer"
    with pytest.raises(PyonmfError, match="'Piano 1' is held by another program"):
        open_output("piano")
