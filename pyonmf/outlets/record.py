"""A route to a recording of notes."""

from pyonmf.io.files import check_output
from pyonmf.io.notes import note_format
from pyonmf.routes.record import RecordOutlet, make_way
from pyonmf.routes.record_log import RecordRecovery
from pyonmf.settings import Spec
from pyonmf.setup.document import Node
from pyonmf.setup.plans import Declarations, RoutePlan
from pyonmf.stage.context import Context

_TEMPO = Spec("number", "", 10, 600, "quarters a minute")


class RecordPlan(RoutePlan):
    kind = "record"
    own_keys = ("midi_tempo",)
    records = True

    def __init__(self, name: str, node: Node, declared: Declarations) -> None:
        super().__init__(name, node, declared)
        keys = self.keys
        self.midi_tempo: float = keys["midi_tempo"].parse(_TEMPO) if "midi_tempo" in keys else 120
        path = keys["record"].path(declared.folder)
        with keys["record"].blamed():
            note_format(path)
        self.target = declared.output(keys["record"])

    def open(self, context: Context) -> RecordOutlet:
        check_output(self.target)
        path = make_way(self.target)
        journal = context.watchdog.journal(RecordRecovery, path, self.midi_tempo)
        return RecordOutlet(path, context.clock, self.midi_tempo, journal)
