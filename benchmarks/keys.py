"""Every key of a piano played alone, dry and through measured rooms: does it give just its note?"""

import numpy as np
from scipy.signal import butter, sosfilt

from benchmarks.common import in_room, parser_for
from pyonmf.arrays import Array
from pyonmf.engine.transcriber import Transcriber
from pyonmf.events import key_name
from pyonmf.io.audio import read_audio, resampled
from pyonmf.learn.samples import named_keys
from training import rooms


def reverberation_s(response: Array) -> float:
    """Three times what the energy from 350 to 1400 Hz takes to fall from -5 to -25 dB."""
    middle = sosfilt(butter(3, [350, 1400], "bandpass", fs=rooms.RATE, output="sos"), response)
    left = np.cumsum(middle[::-1] ** 2)
    return float(
        3 * np.diff(np.searchsorted(left, left[-1] * 10 ** np.array([-2.5, -0.5])))[0] / rooms.RATE
    )


def _wrong(transcriber: Transcriber, sounds: dict[int, Array]) -> list[str]:
    """The engine starts cold for each key, and hears its whole file, with the key's release."""
    faults = []
    for key, audio in sounds.items():
        events = transcriber.process(audio) + transcriber.flush()
        found = [event.pitch for event in events if event.is_on]
        if found != [key]:
            faults.append(f"{key_name(key)} as {' '.join(map(key_name, found)) or 'nothing'}")
    return faults


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("presets", nargs="+")
    parser.add_argument("--dictionary")
    arguments = parser.parse_args()
    paths = sorted((arguments.data / "notes" / "maps-close").glob("*.flac"))
    keys = zip(named_keys([path.stem for path in paths]), paths, strict=True)
    dry = {key: resampled(*read_audio(path), rooms.RATE) for key, path in keys if key}
    places = {"dry": dry}
    for held_out, use in ((True, "held out"), (False, "trained on")):
        for name, room in rooms.measured_rooms(arguments.data, held_out=held_out).items():
            wet = {key: in_room(audio, rooms.RATE, room, rooms.RATE) for key, audio in dry.items()}
            places[f"{name} ({reverberation_s(room):.1f} s, {use})"] = wet
    for preset in arguments.presets:
        transcriber = Transcriber(rooms.RATE, preset, arguments.dictionary)
        for place, sounds in places.items():
            faults = _wrong(transcriber, sounds)
            right = f"{len(sounds) - len(faults)} of {len(sounds)}"
            print(f"{preset}, {place}: {'; '.join([right, *faults])}", flush=True)


if __name__ == "__main__":
    main()
