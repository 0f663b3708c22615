"""Started by page/engraver.py for one drawing."""

import faulthandler

from pyonmf.child import parent_pipe
from pyonmf.page.drawing.draw import draw
from pyonmf.page.drawing.model import Size

_MOST_S = 120

if __name__ == "__main__":
    # Verovio holds the GIL, so only this timer, which needs none, can end it if it hangs.
    faulthandler.dump_traceback_later(_MOST_S, exit=True)
    pipe = parent_pipe()
    if order := pipe.receive():
        source, width, height, alone, excuse = order
        pipe.send(*draw(source, Size(width, height), alone, excuse))
