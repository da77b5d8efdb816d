"""Gives a command its `settings`, and the options that override them."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

_OPTIONS = {
    "config": Annotated[Path | None, Option("--config", metavar="FILE", help="A TOML file of settings.")],
    "kafka": Annotated[str | None, Option("--kafka", metavar="HOST:PORT", help="Kafka's bootstrap servers.")],
    "database_url": Annotated[
        str | None, Option("--database-url", metavar="URL", help="A libpq URL. Keep passwords out of it here.")
    ],
    "archive": Annotated[str | None, Option("--archive", metavar="PATH", help="The archive: a path or an s3:// URL.")],
}


def connected(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def with_settings(**arguments: Any) -> None:
        from jobs.settings import load_settings

        command(load_settings(**{name: arguments.pop(name) for name in _OPTIONS}), **arguments)

    own = list(inspect.signature(command).parameters.values())[1:]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, option in _OPTIONS.items()
    ]
    with_settings.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
    with_settings.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
    return with_settings
