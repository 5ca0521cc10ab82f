"""Spread independent pieces of work over a job's threads. NumPy and XLA release the GIL."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_UNASKED = 4  # a thread of a GP search holds 0.2 GB

_spread = ContextVar("spread", default=False)


def count() -> int:
    """The threads that the job was given, or outside a job a few of the cores that are free."""
    given = os.environ.get("PJRT_NPROC", "")
    if given.isdecimal():
        return max(1, int(given))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_UNASKED)


def mapped(
    function: Callable[[Item], Result], items: Iterable[Item], worthwhile: bool = True
) -> list[Result]:
    """Like `map`, in order. Within work that is spread already, it stays on its own thread."""
    items = list(items)
    workers = min(count(), len(items)) if worthwhile and not _spread.get() else 1
    if workers <= 1:
        return [function(item) for item in items]
    context = copy_context()  # which holds `np.errstate`
    context.run(_spread.set, True)
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(lambda item: context.copy().run(function, item), items))
