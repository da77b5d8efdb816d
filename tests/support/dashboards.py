"""The SQL of the Grafana dashboards, with its macros filled in as Grafana would."""

import json
import re

from psycopg import sql

from tests.support.commands import ROOT

DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in sorted(ROOT.glob("deploy/grafana/dashboards/*.json"))}


def queries(period, **variables):
    """Each query with its title."""
    for name, dashboard in DASHBOARDS.items():
        found = [(variable["name"], variable["query"]) for variable in dashboard["templating"]["list"]]
        found += [
            (panel["title"], target["rawSql"])
            for panel in dashboard["panels"]
            for target in panel["targets"]
            if "rawSql" in target
        ]
        for title, query in found:
            query = re.sub(r"\$__timeFilter\((\w+)\)", rf"\1 BETWEEN '{period.start}' AND '{period.end}'", query)
            yield (
                f"{name}: {title}",
                re.sub(r"\$\{(\w+):sqlstring\}", lambda match: sql.quote(variables[match[1]]), query),
            )
