"""No stuck note, whatever happens to the audio code.

Python cannot catch an abort, so `live` and `run` are two processes. The one that the user starts
is the `watcher`: it loads neither pyo nor Numba. The `worker` does everything else, and sends its
notes straight to their receivers, but keeps the watcher's `ledger` told of what is sounding. If
either dies, the other ends the notes.

A virtual MIDI port dies with its process, and nobody else can then reach its receivers. So each
lives in a small `holder`, which ends its notes when the worker has gone.
"""
