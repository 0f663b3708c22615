"""No stuck note, whatever happens to the audio code.

Python cannot catch an abort, so `live` and `run` are two processes. The one that the user starts
is the `supervisor`: it loads neither pyo nor Numba. The `worker` does everything else, and sends
its notes straight to their receivers, but each outlet keeps a journal with the supervisor through
the `reporter`. If either process dies, the other ends the notes.
"""
