"""Which of a file's columns is which of ours, in English or Spanish, and in what unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

from pipeline.ingest.mapping import Layout
from schemas.errors import Refusal
from schemas.tables import Table

SEASON, DATE = "season", "date"
_WHEN = (
    "time hour timestamp datetime date_time date_and_time fecha_hora "
    "fecha_y_hora fechahora instante hora tiempo marca_de_tiempo"
)
# By our column's name less its unit.
_NAMES = {
    "time": _WHEN,
    "hour": f"{_WHEN} hour_start hora_inicio",
    DATE: "date day fecha dia",
    SEASON: "season dst estacion verano bandera bandera_verano",
    "provider": "proveedor instalacion planta central unidad_fisica uf",
    "unit": "unidad unidad_de_programacion unidad_programacion up programming_unit",
    "service": "servicio prestacion",
    "capability": "capacidad",
    "technology": "tecnologia",
    "zone": "zona",
    "module": "modulo",
    "connection": "conexion pcr",
    "p": "active_power potencia_activa potencia activa energia_activa active_energy",
    "q": "reactive_power potencia_reactiva reactiva energia_reactiva reactive_energy",
    "u": "v voltage tension voltaje",
    "p_max": "pmax potencia_maxima",
    "p_min": "pmin minimo_tecnico potencia_minima",
    "u_nominal": "un tension_nominal nominal_voltage",
    "installed": "potencia_instalada",
    "gen": "generacion",
    "abs": "absorcion",
    "valid": "valido valida validez",
    "regulating": "regulando regulacion estado_de_regulacion estado_regulacion",
    "running": "en_marcha funcionando",
    "mode": "modo modalidad tipo_de_consigna",
    "value": "valor consigna",
    "notified": "notificado notificada preaviso",
    "valid_from": "desde valido_desde alta",
    "valid_to": "hasta valido_hasta",
    "start": "inicio",
    "end": "fin",
    "eur_mwh": "price precio price_eur_mwh precio_eur_mwh",
    "state": "estado",
    "direction": "sentido",
    "group": "grupo",
    "block": "bloque",
    "centre": "center centro",
    "origin": "origen",
    "session": "sesion",
    "node": "nudo",
    "transformer": "transformador",
    "tap": "toma",
}
_HOUR_ENDING = ("hour_end", "hour_ending", "hora_fin", "hora_final")
_PREFIXES = {"": 0, "k": 3, "m": 6, "g": 9}
_UNIT = re.compile(r"([kmg]?)(w|wh|var|varh|v)")


def plain(header: str) -> str:
    """Without case, accents, padding or punctuation."""
    letters = unicodedata.normalize("NFKD", header.lower().replace("€", "eur")).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "_", letters).strip("_")


def _split_unit(name: str) -> tuple[str, str]:
    stem, _, unit = name.rpartition("_")
    return (
        (stem, unit) if stem and _UNIT.fullmatch(unit) and stem != "eur" and not stem.endswith("_eur") else (name, "")
    )


def exponent(unit: str | None, column: str, place: str) -> int:
    """The power of ten that takes a value in `unit` to our column's unit. M is always mega."""
    if not unit:
        return 0
    given, wanted = _UNIT.fullmatch(plain(unit)), _UNIT.fullmatch(column.rpartition("_")[2])
    # A setpoint's value is in kV or in Mvar, by its mode.
    if not given or not wanted or given[2] != wanted[2]:
        raise Refusal(f"{unit} is not a unit of {column}", "Give one such as kW, kvar, kvarh or V", place)
    return _PREFIXES[given[1]] - _PREFIXES[wanted[1]]


@dataclass
class Header:
    """`found` is each of our columns' position in the file."""

    names: Sequence[str]
    found: dict[str, int] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    hour_ending: bool = False
    problem: tuple[str, str] | None = None

    @property
    def unread(self) -> list[str]:
        return [
            name.strip()
            for position, name in enumerate(self.names)
            if name.strip() and position not in self.found.values()
        ]


def match(names: Sequence[str], table: Table, layout: Layout) -> Header:
    header, plains = Header(names), [plain(name) for name in names]
    named = {column: source.header for column, source in layout.columns.items() if source.header}
    named |= {f"{column}.quality": source.quality for column, source in layout.columns.items() if source.quality}
    for column, wanted in named.items():
        exact = [n for n, name in enumerate(names) if name.strip() == wanted] or [
            n for n, name in enumerate(plains) if name == plain(wanted)
        ]
        if len(exact) == 1:
            header.found[column] = exact[0]
        else:
            header.problem = (
                f"the column {wanted!r} is {'there twice' if exact else 'missing'}",
                "Correct the mapping file",
            )
    open_columns = [
        name for name in (*table.names, SEASON, DATE) if name not in named and layout.source(name).value is None
    ]
    # Our own names first, so that another column that merely sounds like one cannot take its place.
    for own_names in (True, False):
        for column in [column for column in open_columns if column not in header.found]:
            _find(header, column, plains, own_names)
    when = next((column for column in ("time", "hour") if column in table.names), None)
    if when and when not in header.found and DATE in header.found:
        header.found[when] = header.found.pop(DATE)
    header.problem = header.problem or _lack(header, table, layout, plains)
    return header


def _find(header: Header, column: str, plains: list[str], own_names: bool) -> None:
    stem, unit = _split_unit(column)
    others = {stem, *_NAMES.get(stem, "").split(), *(_HOUR_ENDING if column == "hour" else ())}
    kind = _UNIT.fullmatch(unit)

    def fits(name: str) -> bool:
        if own_names:
            return name == column
        given_stem, given_unit = _split_unit(name)
        given = _UNIT.fullmatch(given_unit)
        return given_stem in others and bool(given and given[2] == kind[2]) if kind else name in others

    positions = [
        position for position, name in enumerate(plains) if position not in header.found.values() and fits(name)
    ]
    if len(positions) > 1:
        header.problem = (f"the column {column} appears twice", "Keep one, or name it in mapping.toml")
    if positions:
        header.found[column], name = positions[0], plains[positions[0]]
        header.units[column] = _split_unit(name)[1] if kind else ""
        header.hour_ending |= name in _HOUR_ENDING


def _lack(header: Header, table: Table, layout: Layout, plains: list[str]) -> tuple[str, str] | None:
    strangers = [name for position, name in enumerate(plains) if position not in header.found.values()]
    for column in table.columns:
        if column.name in header.found or layout.source(column.name).value is not None:
            continue
        stem, unit = _split_unit(column.name)
        for bare in (name for name in strangers if unit and name in (stem, *_NAMES.get(stem, "").split())):
            return (
                f"the column {bare} does not say its unit",
                f"Rename it to {column.name}, or give its `unit` in mapping.toml",
            )
        if not column.optional:
            wanted = ", ".join(c.name for c in table.columns if not c.optional)
            found = ", ".join(name.strip() for name in header.names[:12])[:200]
            return (
                f"the column {column.name} is missing (found: {found})",
                f"The table {table.name} needs {wanted}; name others in mapping.toml",
            )
        # Ignoring a misspelt optional column would silently apply its default.
        for near in get_close_matches(column.name, strangers, n=1, cutoff=0.85):
            return f"the column {near} is not known", f"Rename it to {column.name}, or remove it"
    return None


def best(candidates: Sequence[Header]) -> int:
    """The first that has all it needs, or else the one that comes closest."""
    complete = (position for position, header in enumerate(candidates) if not header.problem)
    return next(complete, max(range(len(candidates)), key=lambda position: len(candidates[position].found)))
