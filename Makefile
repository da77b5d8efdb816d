# Every target installs what it needs into .venv first.
BIN := .venv/bin
SUPPORTED := import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 12))
PYTHON ?= $(shell for p in python3 python3.12 python3.11; do $$p -c '$(SUPPORTED)' 2>/dev/null && echo $$p && break; done)

.PHONY: install demo test lint quick services stream-results stream-rest faults benchmark tools browser programs

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@test -n "$(PYTHON)" || { echo "varledger needs Python 3.11 or 3.12: install one, or pass PYTHON=/path/to/python" >&2; exit 2; }
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv (about 700 MB of downloads the first time)"
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	@# On every core. What is hardly imported is left out, and a few files are not meant to compile.
	@$(BIN)/python -m compileall -qq -j 0 -x '/(tests|examples|moto|cfnlint|sympy|networkx)/' .venv/lib schemas pipeline sinks jobs >/dev/null 2>&1 || true
	@touch $@

demo: install tools
	@$(BIN)/varledger demo

# Side by side, because the servers' tests spend much of their time waiting.
test:
	@$(MAKE) --no-print-directory --jobs=2 install programs
	@$(MAKE) --no-print-directory --jobs=3 --keep-going stream-results stream-rest lint quick

services: stream-results stream-rest

# Two halves of about the same length, each with servers of its own.
RESULTS := tests/stream/test_cases.py tests/stream/test_gate.py
stream-results: install tools browser
	$(BIN)/pytest -m services $(RESULTS)

stream-rest: install tools browser
	$(BIN)/pytest -m services $(addprefix --ignore=,$(RESULTS))

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

quick: install browser
	$(BIN)/pytest -m "not services"

FAULTS ?= 20
SEED ?= 1
faults: install tools
	FAULTS=$(FAULTS) SEED=$(SEED) $(BIN)/pytest tests/stream/test_faults.py -k nothing_is_lost

benchmark: install tools
	$(BIN)/python -m tests.benchmarks $(ROWS)

# $(call ensure,PROGRAM,PACKAGE). Only root can; for anyone else, the command that needs it says what to install.
ensure = @command -v $(1) >/dev/null || ! command -v apt-get >/dev/null || [ "$$(id -u)" != 0 ] || \
	{ echo "Installing $(2)"; apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $(2) >/dev/null; }

tools:
	$(call ensure,java,default-jre-headless)
	$(call ensure,mvn,maven)

browser:
	$(call ensure,chromium,chromium)

# One after the other, because apt runs alone.
programs: tools
	@$(MAKE) --no-print-directory browser
