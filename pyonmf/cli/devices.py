"""pyonmf devices"""

from argparse import Namespace

from pyonmf.errors import PyonmfError
from pyonmf.host.server import boot_server, portaudio_devices
from pyonmf.routes.midi import open_system
from pyonmf.setup.plans import Audio


def devices(_: Namespace) -> None:
    for title, found in zip(
        ("inputs (--device)", "outputs (--output-device)"), portaudio_devices(), strict=True
    ):
        print(f"Audio {title}:" + " none" * (not found))
        for number, device in found.items():
            channels = f", {device['channels']} channels" if "channels" in device else ""
            print(f"  {number}: {device['name']} ({device['default sr']} Hz{channels})")
    try:
        server, _driver = boot_server(Audio("jack"), 1, False)
        print(f"JACK (--jack): {server.getSamplingRate():g} Hz, {server.getBufferSize()} frames")
        server.shutdown()
    except PyonmfError:
        print("JACK (--jack): not running")
    try:
        ports = open_system()[1].get_ports()
        print("MIDI outputs (--midi; any other name makes a virtual port):" + " none" * (not ports))
        for port in ports:
            print(f"  {port}")
    except PyonmfError as error:
        print(f"MIDI outputs: {error}")
    print("With no audio input, 'pyonmf live --input-file AUDIO' plays a recording instead.")
