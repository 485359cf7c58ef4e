"""Use of many cores. numpy releases the interpreter lock, so threads are enough on one machine."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_WORKERS = 4  # bounds memory on large machines; an executor lifts it for sweeps
CONNECT_TIMEOUT_S = 10


def workers() -> int:
    """Cores that this process may use, at most MAX_WORKERS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_WORKERS)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def thread_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`map` over threads, in order."""
    if len(items) < 2 or workers() < 2:
        return [function(item) for item in items]
    with _blas().limit(limits=1), ThreadPoolExecutor(workers()) as pool:  # they fill the cores
        return list(pool.map(function, items))


def as_finished(
    function: Callable[..., Result], tasks: Mapping[Item, tuple], executor: Executor | None
) -> Iterator[tuple[Item, Result]]:
    """(key, function(*arguments)) for each task as it finishes; a failure cancels the rest."""
    with ExitStack() as stack:
        if executor is None:
            stack.enter_context(_blas().limit(limits=1))  # the tasks already fill the cores
            executor = stack.enter_context(ThreadPoolExecutor(workers()))
        futures = {}
        for key, arguments in tasks.items():
            future = executor.submit(function, *arguments)
            stack.callback(future.cancel)
            futures[future] = key
        for future in as_completed(futures):
            yield futures[future], future.result()


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """An executor on the Dask scheduler at `address`; without one, None, which means threads."""
    if not address:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("a scheduler needs Dask: install ldv with its extra, [cluster]") from None
    with Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False) as client:
        yield client.get_executor(pure=False)
