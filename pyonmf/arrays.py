"""The type of a numpy array whose shape and kind its comment gives."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
