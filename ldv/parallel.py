"""Use of the machine's cores. numpy releases the interpreter lock, so threads are enough."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_WORKERS = 4  # bounds memory on large machines; an executor lifts it for sweeps


def workers() -> int:
    """Cores that this process may use, at most MAX_WORKERS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_WORKERS)


def thread_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`map` over threads, in order."""
    if len(items) < 2 or workers() < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(workers()) as pool:
        return list(pool.map(function, items))
