"""Great Expectations holds the measures to their limits, and writes its Data Docs."""

import html
import os
import re
import tomllib
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import polars as pl

from schemas.outputs import FINDINGS

_NAME = "data quality"
# The pages' logo is fetched from Great Expectations' server with the installation's id in its address.
_BEACON = re.compile(r"<img\b[^>]*?\bsrc=\"https?://[^>]*>", re.S)


def checks() -> dict[str, dict[str, Any]]:
    return tomllib.loads((files("pipeline.quality") / "checks.toml").read_text(encoding="utf-8"))


def expect(measures: pl.DataFrame, docs: Path | None) -> pl.DataFrame:
    """The findings. `measures` has a row for each `provider` and `time`, the start of a day or of a part of one."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations as gx
    from great_expectations.data_context.types import base

    site = {
        "class_name": "SiteBuilder",
        "show_how_to_buttons": False,
        "site_index_builder": {"class_name": "DefaultSiteIndexBuilder"},
    }
    site_store = {"class_name": "TupleFilesystemStoreBackend", "base_directory": str(docs and docs.absolute())}
    config = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        analytics_enabled=False,
        progress_bars=base.ProgressBarsConfig(globally=False),
        data_docs_sites={"site": site | {"store_backend": site_store}} if docs else {},
    )
    context = gx.get_context(project_config=config, mode="ephemeral")
    batch = (
        context.data_sources.add_pandas("varledger")
        .add_dataframe_asset("provider days")
        .add_batch_definition_whole_dataframe("all")
    )
    suite = context.suites.add(gx.ExpectationSuite(name=_NAME))
    for code, check in checks().items():
        limits = {"min_value": check.get("min"), "max_value": check.get("max")}
        suite.add_expectation(
            gx.expectations.ExpectColumnValuesToBeBetween(
                column=check["measure"], **limits, notes=code, meta={"code": code}
            )
        )
    validation = context.validation_definitions.add(gx.ValidationDefinition(name=_NAME, data=batch, suite=suite))
    # Data Docs do not escape what they show.
    labels = [
        html.escape(f"{name} {time:%Y-%m-%dT%H:%MZ}").replace("$", "&#36;")
        for name, time in measures.select("provider", "time").rows()
    ]
    numbers = measures.select(pl.col(check["measure"]).cast(pl.Float64) for check in checks().values())
    outcome = validation.run(
        batch_parameters={
            "dataframe": numbers.with_columns(
                row=pl.int_range(pl.len()), provider_day=pl.Series(labels, dtype=pl.String)
            ).to_pandas()
        },
        result_format={
            "result_format": "COMPLETE",
            "unexpected_index_column_names": ["provider_day", "row"],
            "return_unexpected_index_query": False,
        },
    )
    if docs:
        context.build_data_docs()
        for page in docs.rglob("*.html"):
            page.write_text(_BEACON.sub("", page.read_text(encoding="utf-8")), encoding="utf-8")
    return pl.DataFrame(list(_findings(outcome.results, measures)), FINDINGS.schema, orient="row").sort(FINDINGS.key)


def _findings(results: list[Any], measures: pl.DataFrame) -> Iterator[tuple[object, ...]]:
    for result in results:
        code = result.expectation_config.meta["code"]
        if "element_count" not in result.result:
            raise RuntimeError(f"the check {code} could not run: {result.exception_info}")
        check = checks()[code]
        for unexpected in result.result.get("unexpected_index_list") or ():
            row = measures.row(int(unexpected["row"]), named=True)
            yield code, row["provider"], row["time"], check["says"].format(row[check["measure"]])
