"""Flags that choose the method and its solver."""

import argparse
from dataclasses import fields

from rpgrappa.settings import METHODS, PROJECTIONS, Settings

from . import types


def _iterations(text: str) -> int | str:
    return text if text == "auto" else types.positive(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Flags that were not given stay None, so that the library's defaults hold."""
    group = parser.add_argument_group("method")
    add = group.add_argument
    add("--method", help=f"{', '.join(METHODS)} (default: {Settings.method})")
    add("--kernel", type=types.kernel, metavar="LxP", help="acquired lines x points (default: 4x5)")
    add("--compress", type=types.positive, metavar="COILS", help="compress to virtual coils")
    add("--ratio", type=float, help=f"sketch rows for each unknown (default: {Settings.ratio})")
    add("--iterations", type=_iterations, help=f"a count or auto (default: {Settings.iterations})")
    add("--max-iterations", type=types.positive, metavar="N", help="the most that a core can run")
    add("--seed", type=int, help=f"of the projection (default: {Settings.seed})")
    add("--projection", choices=PROJECTIONS, help=f"(default: {Settings.projection})")
    add(
        "--no-reorth",
        dest="reorthogonalise",
        action="store_false",
        default=None,
        help="use the paper's recurrence, without reorthogonalisation",
    )


def settings(args: argparse.Namespace) -> Settings:
    given = {field.name: getattr(args, field.name, None) for field in fields(Settings)}
    return Settings(**{name: value for name, value in given.items() if value is not None})
