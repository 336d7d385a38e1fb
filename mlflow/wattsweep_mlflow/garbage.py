"""The garbage collector of a process that is wholly ours. In this package, it costs no import."""

import atexit
import gc

ALLOCATIONS_A_COLLECTION = 50_000
"""Our libraries make a million lasting objects as they are imported. Python's own 700 would have
it search them again and again."""


def collect_seldom() -> None:
    gc.set_threshold(ALLOCATIONS_A_COLLECTION)
    atexit.register(gc.freeze)  # the system takes the memory back faster than a last search
