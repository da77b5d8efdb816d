"""TOML files, as editors save them."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from schemas.errors import Refusal


def read_toml(path: Path, **options: Any) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        marked = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(data.decode("utf-16" if marked else "utf-8-sig"), **options)
    except OSError as error:
        raise Refusal(f"cannot read it: {error.strerror}", "Check the path", str(path)) from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise Refusal(f"not valid TOML: {error}", "Correct it and save it as UTF-8", str(path)) from None
