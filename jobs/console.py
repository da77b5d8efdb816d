"""Results go to standard output; progress and warnings go to standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

# Without markup, so that a provider's name is printed as it is.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def say(message: str) -> None:
    err.print(message, style="dim")


def warn(message: str) -> None:
    err.print(f"warning: {message}", style="yellow")


@contextmanager
def progress(task: str, total: int) -> Iterator[Callable[[], None]]:
    """A bar on a terminal, and a line for each quarter in a log."""
    columns = (TextColumn(task, markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=err, transient=True, disable=not err.is_terminal) as bar:
        identity = bar.add_task(task, total=total)

        def advance() -> None:
            bar.advance(identity)
            done = int(bar.tasks[0].completed)
            if not err.is_terminal and done < total and done * 4 // total > (done - 1) * 4 // total:
                say(f"{task}: {done} of {total}")

        yield advance
