"""pyonmf devices"""

import contextlib
from argparse import Namespace

from pyonmf.errors import PyonmfError
from pyonmf.host.server import boot_server, portaudio_devices
from pyonmf.routes.ports import Client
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
        for reading, title in enumerate(
            ("outputs (--midi; any other name makes a virtual port)", "inputs (for footswitches)")
        ):
            with contextlib.closing(Client("pyonmf-watch", bool(reading))) as client:
                ports = client.ports()
            print(f"MIDI {title}:" + " none" * (not ports))
            for port in ports:
                print(f"  {port}")
    except PyonmfError as error:
        print(f"MIDI: {error}")
    print("With no audio input, 'pyonmf live --input-file AUDIO' plays a recording instead.")
