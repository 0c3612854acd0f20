"""Parsers for the values of flags."""

import argparse
import re
from pathlib import Path


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def kernel(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)\s*[xX×]\s*(\d+)", text.strip())
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not LINESxPOINTS, such as 4x5")
    return int(match[1]), int(match[2])


def add_output(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=default is None,
        default=default,
        metavar="DIR",
        help="folder for the results" + (f" (default: {default})" if default else ""),
    )
