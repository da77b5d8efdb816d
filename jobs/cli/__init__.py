"""The `varledger` command. Each command imports its job only when it runs, to start quickly."""

import sys
from collections.abc import Callable
from contextvars import copy_context
from functools import cache
from importlib.metadata import version
from typing import Annotated

import typer

from jobs import console
from jobs.cli import analysis, archive, disputes, files, procedures, stack, stream
from schemas.errors import Refusal

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    # A traceback's local variables could hold a password.
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in (files, stack, stream, disputes, analysis, procedures, archive):
    app.add_typer(commands.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        console.out.print(f"varledger {version('varledger')}")
        raise typer.Exit


@app.callback()
def _common(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Validates and settles Spain's voltage control service (P.O. 7.4 and 14.4)."""


@cache
def _command() -> Callable[..., object]:
    """Typer would build every command again at each call."""
    return typer.main.get_command(app)


def main(arguments: list[str] | None = None) -> None:
    try:
        copy_context().run(_command(), arguments, prog_name="varledger")
    except Refusal as refusal:
        _refuse(refusal)
    except OSError as error:
        if not error.strerror:
            raise
        _refuse(Refusal(error.strerror, "Check the path, its permissions and the free space", error.filename or ""))
    except Exception as error:
        # By name, so that the clients of Kafka and the database are not imported for every command.
        if not {"KafkaException", "OperationalError"} & {kind.__name__ for kind in type(error).__mro__}:
            raise
        _refuse(Refusal(f"a server stopped answering: {' '.join(str(error).split())}", "Try again: repeating is safe"))


def _refuse(refusal: Refusal) -> None:
    console.err.print(f"error: {refusal}", style="red")
    sys.exit(2)
