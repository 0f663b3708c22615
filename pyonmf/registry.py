"""Every kind of source and outlet, and the set-up that knows them. A new kind adds a line here."""

from pyonmf.outlets.midi import MidiPlan
from pyonmf.outlets.osc import OscPlan
from pyonmf.outlets.own import OwnSoundPlan
from pyonmf.outlets.plugin import PluginPlan
from pyonmf.outlets.record import RecordPlan
from pyonmf.outlets.soundfont import SoundFontPlan
from pyonmf.outlets.synth import SynthPlan
from pyonmf.outlets.wav import WavPlan
from pyonmf.setup.model import SetupPlan
from pyonmf.sources.improviser import ImproviserPlan
from pyonmf.sources.keyboard import KeyboardPlan
from pyonmf.sources.microphone import MicrophonePlan
from pyonmf.sources.score import AccompanistPlan


class Setup(SetupPlan):
    """`description` is a dict with the keys of a set-up file; its paths are relative to `folder`.

    >>> setup = Setup({"routes": {"max": {"osc": "127.0.0.1:9000", "transpose": 12}}})
    """

    # Of kinds that share a section or a key, the more particular comes first.
    _source_kinds = (
        KeyboardPlan,
        MicrophonePlan,
        ImproviserPlan,
        AccompanistPlan,
    )
    _outlet_kinds = (
        OscPlan,
        MidiPlan,
        WavPlan,
        RecordPlan,
        OwnSoundPlan,
        SoundFontPlan,
        SynthPlan,
        PluginPlan,
    )
