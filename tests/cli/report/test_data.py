import csv
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from rpgrappa_cli.report import format_cell, text_table, write_csv, write_json


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@SUM(A1)", " =1"])
def test_csv_text_is_never_a_formula(tmp_path, name):
    write_csv(tmp_path / "a.csv", [{"name": name, "value": -0.1}])
    assert read_csv(tmp_path / "a.csv") == [{"name": f"'{name}", "value": "-0.1"}]


def test_csv_keeps_text_digits_and_ragged_rows(tmp_path):
    rows = [{"a": 'ü, "x"', "b": np.float64(1 / 3)}, {"a": "two\nlines\udcff", "c": None}]
    write_csv(tmp_path / "a.csv", rows)
    assert read_csv(tmp_path / "a.csv") == [
        {"a": 'ü, "x"', "b": repr(1 / 3), "c": ""},
        {"a": r"two\nlines\udcff", "b": "", "c": ""},
    ]


def test_json_holds_plain_values_only(tmp_path):
    @dataclass
    class Row:
        path: Path
        values: np.ndarray

    write_json(tmp_path / "a.json", {1: Row(Path("x"), np.array([1.5, np.nan, np.inf]))})
    assert json.loads((tmp_path / "a.json").read_text()) == {
        "1": {"path": "x", "values": [1.5, None, None]}
    }


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (None, "–"),
        (np.True_, "yes"),
        (1234567, "1,234,567"),
        (0.044462, "0.04446"),
        ("\x1b", r"\x1b"),
    ],
)
def test_cells(value, text):
    assert format_cell(value) == text


def test_numbers_align_right_and_words_left():
    assert text_table(["name", "n"], [["a", 1000], ["longer", None]]).splitlines() == [
        "name        n",
        "a       1,000",
        "longer      –",
    ]
