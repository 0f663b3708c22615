"""Any instrument: the piano's decompositions, with templates and detectors made from many."""

import functools
from typing import cast

from pyonmf.dictionary.file import Dictionary
from pyonmf.engine.detect import network, phrasing
from pyonmf.engine.detect.learned import make_learned
from pyonmf.engine.detect.solo import make_solo
from pyonmf.engine.detect.voice import make_voice
from pyonmf.engine.dsp.detail import Detailed
from pyonmf.engine.dsp.periods import PERIODIC_SIZE, Periodic, make_periodic
from pyonmf.engine.methods import Method
from pyonmf.engine.methods.struck import assemble, listening
from pyonmf.io.archive import Arrays, read_archive
from pyonmf.resources import shipped
from pyonmf.settings import Settings

INSTRUMENT = "instrument"
VOICE = "voice"


@functools.cache
def voice_weights() -> Arrays:
    path = shipped("templates") / "voice-detector.npz"
    return read_archive(path, "voice detector", phrasing.VERSION)[1]


def with_periods(method: Method) -> Method:
    """The same stages, with the front end for one line."""
    return method._replace(front=make_periodic(cast(Detailed, method.front)), detail=PERIODIC_SIZE)


def assemble_solo(dictionary: Dictionary, weights: Arrays) -> Method:
    method = with_periods(listening(dictionary, (), INSTRUMENT))
    d = make_solo(weights, cast(Periodic, method.front).state)
    heard = (d.periodicity, d.network.memory, d.network.cells, d.waking, d.line, d.state)
    return method._replace(detector=d, memory=(*heard, *method.memory))


def assemble_voice(dictionary: Dictionary, weights: Arrays) -> Method:
    method = with_periods(listening(dictionary, (), VOICE))
    d = make_voice(weights, cast(Periodic, method.front).state)
    tracked = (d.tracker.periodicity, d.tracker.past, d.tracker.state)
    heard = (d.network.memory, d.network.cells, d.line, d.intonation, d.likely)
    return method._replace(detector=d, memory=(*tracked, *heard, *method.memory))


def make(settings: Settings, dictionary: Dictionary) -> Method:
    if settings.preset == "voice":
        return assemble_voice(dictionary, voice_weights())
    if settings.preset == "solo":
        return assemble_solo(dictionary, network.shipped_weights("solo-detector"))
    detector = make_learned(network.shipped_weights("general-detector"), faint_nats=0.25)
    return assemble(dictionary, detector, INSTRUMENT)
