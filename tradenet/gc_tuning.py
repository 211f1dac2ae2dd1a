"""Tunes the garbage collector, in the processes that are ours from start to end. A library call does not."""

import gc


def tame_collector() -> None:
    """Make collections rarer, and exempt all that exists now. Call it once the imports are done.

    A full collection of all that has been imported stops a process for as long as a heartbeat. And orders
    make no cycles, so to look for some after every 700 objects is a waste.
    """
    gc.freeze()
    gc.set_threshold(20_000, 20, 100)
