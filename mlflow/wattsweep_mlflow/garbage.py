"""The garbage collector of a process that is wholly ours. In this package, it costs no import."""

import atexit
import gc
import sys

ALLOCATIONS_A_COLLECTION = 50_000
"""Our libraries make a million lasting objects as they are imported. Python's own 2,000 would
have it search them again and again."""


def collect_seldom() -> None:
    gc.set_threshold(ALLOCATIONS_A_COLLECTION)
    atexit.register(_skip_last_collection)


def _skip_last_collection() -> None:
    """The system takes the memory back faster than a last search.

    But Triton, which torch's CUDA build imports, would list each of its objects as leaked.
    """
    if "triton" not in sys.modules:
        gc.freeze()
