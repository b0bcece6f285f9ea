"""Type names and the progress callback that every layer shares."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# Called with the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]

Z_95 = 1.959963984540054

_PACKAGE = Path(__file__).resolve().parent
# app.py, pages/ and data/ lie inside the package in a wheel, and beside it in a checkout.
APP_FOLDER = _PACKAGE / "dashboard" if (_PACKAGE / "dashboard").is_dir() else _PACKAGE.parent


def no_progress(share: float) -> None:
    """The default for callers who do not watch."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """A callback for one step that fills the stretch from `start` to `stop` of the whole."""
    return lambda share: progress(start + share * (stop - start))
