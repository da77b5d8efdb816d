"""Self-contained HTML pages. They load nothing, and whatever users named stays text."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from sinks.files import staged


def write_page(path: Path, template: str, **values: Any) -> None:
    pages = Environment(
        loader=PackageLoader("sinks.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    html = pages.get_template(template).render(values)
    with staged(path.parent) as staging:
        (staging / path.name).write_text(html, encoding="utf-8")
