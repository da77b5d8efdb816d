"""The mapping file: how to read files whose layout is not ours, and how to settle what a file leaves open."""

import codecs
import re
from fnmatch import fnmatch
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import available_timezones

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from pipeline.period import zone
from pipeline.toml_files import read_toml
from schemas.errors import Refusal
from schemas.inputs import BY_NAME
from schemas.tables import Table

FORMAT = 1
FILE_NAME = "mapping.toml"
# Codes and names may be written as TOML numbers or booleans too.
Text = Annotated[
    str,
    BeforeValidator(lambda v: str(v).lower() if isinstance(v, bool) else str(v) if isinstance(v, int | float) else v),
]


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Source(_Strict):
    """Where one of our columns comes from."""

    header: str | None = Field(None, alias="from")
    value: Text | None = None
    unit: str | None = None
    sign: Literal[1, -1] = 1
    values: dict[str, Text] = {}
    good: list[Text] | None = None
    quality: str | None = None


class Tag(_Strict):
    column: Literal["p_mw", "q_mvar", "u_kv", "regulating"]
    provider: str | None = None
    unit: str | None = None
    sign: Literal[1, -1] = 1


class Long(_Strict):
    """One row for each signal and time, as historians and ICCP links write them."""

    tag: str = "tag"
    time: str = "time"
    value: str = "value"
    quality: str | None = None
    good: list[Text] = []
    pattern: str | None = None
    tags: dict[str, Tag]
    hold_s: int = Field(60, ge=0, le=86_400)

    @field_validator("pattern")
    @classmethod
    def _has_groups(cls, pattern: str) -> str:
        try:
            groups = re.compile(pattern).groupindex
        except re.error as error:
            raise ValueError(str(error)) from None
        if not {"provider", "signal"} <= groups.keys():
            raise ValueError("it needs the groups (?P<provider>...) and (?P<signal>...)")
        return pattern


class Layout(_Strict):
    files: str = "*"
    encoding: str | None = None
    delimiter: str | None = Field(default=None, min_length=1, max_length=1, pattern=r"^[\t -~]$")
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    time_format: str | None = None
    time_zone: str = Field(default_factory=lambda: zone().key)
    labels: Literal["start", "end"] = "start"
    sheet: str | None = None
    missing: list[Text] = []
    simel_generation: Literal["R3+R4", "R1+R2"] | None = None
    columns: dict[str, Annotated[Source, BeforeValidator(lambda v: {"from": v} if isinstance(v, str) else v)]] = {}
    long: Long | None = None

    @field_validator("encoding")
    @classmethod
    def _is_encoding(cls, name: str) -> str:
        try:
            b"a".decode(name, "ignore")
        except LookupError:
            raise ValueError("there is no such encoding") from None
        return codecs.lookup(name).name

    @field_validator("time_zone")
    @classmethod
    def _is_zone(cls, name: str) -> str:
        if name not in available_timezones():
            raise ValueError("give a name such as UTC or Atlantic/Canary")
        return name

    def source(self, column: str) -> Source:
        return self.columns.get(column) or Source.model_validate({})


class Mapping:
    """Keys at the top apply to every table. [TABLE] adds to them, and [[TABLE]] does for the `files` it names."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        document = _load(path) if path else {}
        sections = {name: document.pop(name) for name in list(document) if name in BY_NAME}
        self._general = self._checked(document, None)
        self._layouts = {
            name: [
                self._checked({**document, **part}, BY_NAME[name])
                for part in (parts if isinstance(parts, list) else [parts])
            ]
            for name, parts in sections.items()
            if self._is_section(name, parts)
        }

    def _is_section(self, name: str, parts: object) -> bool:
        if not all(isinstance(part, dict) for part in (parts if isinstance(parts, list) else [parts])):
            raise Refusal(f"{name} is not a section", f"Write [{name}] on a line of its own", str(self.path))
        return True

    def _checked(self, entries: dict[str, Any], table: Table | None) -> Layout:
        place = f"{self.path}, [{table.name}]" if table else str(self.path)
        try:
            layout = Layout.model_validate(entries)
        except ValidationError as error:
            first = error.errors()[0]
            raise Refusal(f"{'.'.join(map(str, first['loc']))}: {first['msg']}", "See docs/files.md", place) from None
        for unknown in layout.columns.keys() - {*(table.names if table else ()), "season"}:
            raise Refusal(f"the table has no column {unknown}", "Use the names in docs/inputs.md", place)
        if layout.long and not (table and table.name == "telemetry"):
            raise Refusal("only telemetry has a long form", "Put it under [telemetry.long]", place)
        return layout

    def layout(self, table: Table, file_name: str) -> Layout:
        own = (
            layout for layout in self._layouts.get(table.name, ()) if fnmatch(file_name.lower(), layout.files.lower())
        )
        return next(own, self._general)


def _load(path: Path) -> dict[str, Any]:
    document = read_toml(path)
    if document.pop("format", FORMAT) != FORMAT:
        raise Refusal(f"this version reads format {FORMAT}", "Upgrade varledger", str(path))
    return document
