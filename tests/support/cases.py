"""Folders with `case.toml`, `in/` and `expected/`."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from polars.testing import assert_frame_equal

from pipeline.period import Period, parse_hour
from pipeline.rulebooks.loader import load_rules
from tests.support.commands import ROOT, table


@dataclass(frozen=True)
class Case:
    folder: Path

    @property
    def spec(self):
        return tomllib.loads((self.folder / "case.toml").read_text())

    @property
    def period(self):
        return Period(*(parse_hour(self.spec[edge], edge) for edge in ("from", "to")))

    @property
    def _parameters(self):
        return path if (path := self.folder / "parameters.toml").exists() else None

    @property
    def rules(self):
        return load_rules(self.spec.get("rules"), self._parameters, self.spec.get("set", ()))

    @property
    def rule_options(self):
        pairs = [("--rules", self.spec.get("rules")), ("--parameters", self._parameters)]
        pairs += [("--set", assignment) for assignment in self.spec.get("set", ())]
        return [str(part) for pair in pairs if pair[1] for part in pair]

    @property
    def options(self):
        return ["--from", self.spec["from"], "--to", self.spec["to"], *self.rule_options]

    def check(self, out, restore=lambda rows: rows):
        expected_files = sorted((self.folder / "expected").glob("*.csv"))
        assert expected_files
        for path in expected_files:
            expected = pl.read_csv(path, infer_schema=False)
            found = restore(table(out, path.stem)).select(expected.columns)
            assert_frame_equal(found, expected, check_row_order=False)


def case(name):
    return next(found for found in CASES if found.folder.name == name)


CASES = [
    Case(path.parent) for kind in ("cases", "scenarios") for path in sorted(ROOT.glob(f"tests/{kind}/*/case.toml"))
]
