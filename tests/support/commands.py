"""Running `varledger` as a user does, and reading what it wrote."""

import io
import os
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import polars as pl
import pytest

from jobs.cli import main

ROOT = Path(__file__).parents[2]
COMMAND = str(Path(sys.executable).with_name("varledger"))


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def last_line(self):
        return self.out.splitlines()[-1]


def varledger(*arguments, expect=0, env=None):
    """In this process, which is quicker. A traceback fails the test."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.dict(os.environ, env or {}),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main([str(argument) for argument in arguments])
    outcome = Outcome(ended.value.code or 0, out.getvalue(), err.getvalue())
    assert outcome.code == expect, f"{outcome.out}\n{outcome.err}"
    return outcome


def table(folder, name):
    return pl.read_csv(Path(folder, f"{name}.csv"), infer_schema=False)


def write_tables(folder, **tables):
    """Each table as text with a row on each line, indented or not."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text("".join(f"{line.strip()}\n" for line in text.strip().splitlines()))
    return folder


def assert_same_results(first, second, names=("samples", "hours", "ledger", "ledger_details", "statement", "cost")):
    for name in names:
        one, other = (Path(folder, f"{name}.csv").read_text().splitlines() for folder in (first, second))
        assert one == other, name


def real(path):
    """Other people's files, which are read in place where they are present."""
    found = ROOT.parent / "shared" / "real" / path
    if not found.exists():
        pytest.skip(f"{path} is another party's file, and is not part of the project")
    return found
