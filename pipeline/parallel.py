"""Work on pieces of a table side by side. Polars and NumPy let go of Python's lock while they compute."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from threading import Event, Thread
from typing import TypeVar

_Given = TypeVar("_Given")
_Made = TypeVar("_Made")
_Other = TypeVar("_Other")
# A tenth of a busy core. Less would hold the result up on a machine that is never idle.
_NICENESS = 10


def side_by_side(work: Callable[[_Given], _Made], batches: Iterable[_Given], workers: int = 3) -> Iterator[_Made]:
    """In order, a few ahead of the one in use. It takes three workers to fill two cores, as each waits for Polars."""
    with ThreadPoolExecutor(workers) as pool:
        under_way: deque[Future[_Made]] = deque()
        for batch in batches:
            # The context holds the rulebook's time zone.
            under_way.append(pool.submit(copy_context().run, work, batch))
            if len(under_way) > 2 * workers:
                yield under_way.popleft().result()
        yield from (future.result() for future in under_way)


def both(first: Callable[[], _Made], second: Callable[[], _Other]) -> tuple[_Made, _Other]:
    """If both fail, the error is that of the first."""
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(copy_context().run, second)
        return first(), other.result()


@contextmanager
def meanwhile(steps: Iterable[None]) -> Iterator[None]:
    """Takes the steps beside the block, and waits for them. If the block fails, they stop after the one under way."""
    ended = Event()

    def take_steps() -> None:
        for _ in steps:
            if ended.is_set():
                return

    with ThreadPoolExecutor(1) as pool:
        taken = pool.submit(copy_context().run, take_steps)
        try:
            yield
            taken.result()
        finally:
            ended.set()


def in_spare_time(work: Callable[[], _Made]) -> Future[_Made]:
    """Starts work that takes what the cores have left. A command that fails does not wait for it."""
    result: Future[_Made] = Future()

    def run() -> None:
        try:
            if sys.platform == "linux":  # Elsewhere it would slow the whole process, and not this thread.
                os.nice(_NICENESS)
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    Thread(target=run, daemon=True).start()
    return result
