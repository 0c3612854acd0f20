"""Values and tables as JSON, CSV and plain text."""

import csv
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, is_dataclass
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

_FORMULA_STARTS = ("=", "+", "-", "@")
_NUMBER = re.compile(r"[-+−×<≥]?\s?\d[\d,. ]*(e[-+]?\d+)?\s?(%|×|s|ms|dB|[kMG]?(bit|B)?)?|–")


def printable(text: str) -> str:
    """Control characters and the undecodable bytes of a file name, spelt out as escapes."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cs") else letter
        for letter in text
    )


def plain(value: Any) -> Any:
    """Built-in types alone; NaN and infinity, which JSON lacks, become None."""
    if is_dataclass(value) and not isinstance(value, type):
        return plain(asdict(value))
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, PathLike):
        return fspath(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def format_cell(value: Any) -> str:
    """For people: four significant digits, grouped thousands, a dash for a missing value."""
    value = plain(value)
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) or (isinstance(value, float) and 1e4 <= abs(value) < 1e12):
        return f"{value:,.0f}"
    return f"{value:.4g}" if isinstance(value, float) else printable(str(value))


def numeric_columns(rows: Sequence[Sequence[str]], count: int) -> list[bool]:
    """Which columns of formatted cells to align on the right."""
    return [all(_NUMBER.fullmatch(row[i]) for row in rows if row[i]) for i in range(count)]


def text_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [[format_cell(value) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligns = [
        str.rjust if right else str.ljust for right in numeric_columns(lines[1:], len(widths))
    ]
    return "\n".join(
        "  ".join(
            align(cell, width) for align, cell, width in zip(aligns, line, widths, strict=True)
        ).rstrip()
        for line in lines
    )


def write_json(path: Path, data: Any) -> None:
    path.write_text(json.dumps(plain(data), indent=2) + "\n", encoding="utf-8")


def _csv_cell(value: Any) -> Any:
    value = plain(value)
    if not isinstance(value, str):
        return value
    text = printable(value)
    # A spreadsheet would run such a cell as a formula; the apostrophe makes it text.
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """A column for every key of any row. Numbers keep all their digits; None is an empty cell."""
    rows = list(rows)
    header = list(dict.fromkeys(key for row in rows for key in row))
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_csv_cell, header))
        writer.writerows([_csv_cell(row.get(key)) for key in header] for row in rows)
