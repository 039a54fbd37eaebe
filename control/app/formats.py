"""Read and write TOML and JSON."""

import json
import math
import re
import tomllib
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from .errors import InputError
from .scenario import FORMAT
from .tables import read_text

# In TOML a backslash between double quotes is an escape, so "data\new.csv" would hold a newline.
_WINDOWS_PATH = re.compile(r'(\bfile\s*=\s*")([^"\n]*\\[^"\n]*)"')
_TOML_SLIPS = {
    r"\d\s*%": "Write a share, such as 0.95 for 95%.",
    r"=\s*\d+,\d": "Write numbers with a decimal point and no thousands marks.",
    r"=\s*(\d+[/.]\d+[/.]|\d{4}-)": "Write a date as year-month-day, such as 2027-01-04.",
    r"[“”„‘’]": 'Use straight quotes: ".',
    r"^[^=\[]*$": "A scenario has lines of `key = value`; `diffsplit init` writes one.",
}


def read_document(path: Path) -> dict[str, Any]:
    """A scenario (TOML) or a result (JSON), of this release's format or an earlier one."""
    text = read_text(path)
    is_json = text.lstrip().startswith("{")
    try:
        data: dict[str, Any] = json.loads(text) if is_json else _parse_toml(text)
    except (ValueError, RecursionError) as error:
        mend = "Run the command that wrote it again." if is_json else _toml_mend(text, str(error))
        kind = "JSON" if is_json else "TOML"
        raise InputError(f"{path}: this is not valid {kind}: {error}. {mend}") from None
    if isinstance(version := data.get("format"), int) and version > FORMAT:
        raise InputError(
            f"{path}: `format` is {version}, and this release reads up to {FORMAT}. "
            "Upgrade diffsplit."
        )
    return data


def _parse_toml(text: str) -> dict[str, Any]:
    def literal(match: re.Match[str]) -> str:
        escaped = "\\" not in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", match[2])
        return match[0] if escaped else match[0].replace("\\", "/")

    return tomllib.loads(_WINDOWS_PATH.sub(literal, text))


def _toml_mend(text: str, error: str) -> str:
    where = re.search(r"line (\d+)", error)
    if where is None:
        return "Close any open bracket or quote."
    line = text.split("\n")[int(where[1]) - 1].strip()[:100]
    likely = (mend for sign, mend in _TOML_SLIPS.items() if re.search(sign, line))
    mend = next(likely, "Put text in quotes, and give each key and [table] once.")
    return f"The line is: {line}\n  {mend}"


def plain(value: Any, *, infinity: Any = None) -> Any:
    """`value` in JSON's own types. NaN becomes null, and an infinite number `infinity`."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, infinity=infinity) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, infinity=infinity) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return infinity if value == math.inf else None
    return value.isoformat() if isinstance(value, date) else value


def json_text(document: Mapping[str, Any]) -> str:
    return json.dumps(plain(document), indent=2, allow_nan=False) + "\n"


def toml_text(tables: Mapping[str, Any], comment: str) -> str:
    """`tables` as TOML, under one line of comment."""
    import tomli_w

    return f"# {comment}\n\n{tomli_w.dumps(tables)}"
