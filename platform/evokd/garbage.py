"""Keeping Python's garbage collector from searching the libraries, whose million objects are never garbage."""

import atexit
import gc
from functools import cache

_YOUNG_COLLECTIONS_PER_FULL = 1000  # Python's own is 10.


@cache
def collect_rarely() -> None:
    """For a process of evokd's own. Full collections take a quarter of the imports' time, and seconds at the exit."""
    gc.set_threshold(*gc.get_threshold()[:2], _YOUNG_COLLECTIONS_PER_FULL)
    atexit.register(gc.freeze)
