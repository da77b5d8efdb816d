"""Work on pieces of a table side by side. Polars and NumPy let go of Python's lock while they compute."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

_Given = TypeVar("_Given")
_Made = TypeVar("_Made")


def two_at_a_time(work: Callable[[_Given], _Made], batches: Iterable[_Given]) -> Iterator[_Made]:
    """In order. Two batches are worked on while the one before is used."""
    with ThreadPoolExecutor(2) as pool:
        under_way: deque[Future[_Made]] = deque()
        for batch in batches:
            # The context holds the rulebook's time zone.
            under_way.append(pool.submit(copy_context().run, work, batch))
            if len(under_way) > 2:
                yield under_way.popleft().result()
        yield from (future.result() for future in under_way)
