"""Flags of the alternative methods."""

import argparse
from dataclasses import fields
from typing import Any

from rpgrappa.alternatives.catalogue import KERNEL_FUNCTIONS, OWN_OPTIONS, STARTS, Options
from rpgrappa.errors import notify
from rpgrappa.settings import Settings, flag

from . import types


def _gamma(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a share nor auto") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Flags that were not given stay None, so that the library's defaults hold."""
    add = parser.add_argument_group("alternative methods").add_argument
    add(
        "--kernel-function",
        choices=KERNEL_FUNCTIONS,
        help=f"of kernl (default: {Options.kernel_function})",
    )
    add(
        "--gamma",
        type=_gamma,
        metavar="SHARE|auto",
        help="calibration windows that kernl takes as centres; auto cross-validates",
    )
    add("--eta", type=float, metavar="SHARE", help="equations that kernl's projection keeps")
    add("--l1", type=float, metavar="SHARE", help="wavelet threshold of l1-spirit and espirit")
    add("--init", choices=STARTS, help=f"what espirit starts from (default: {Options.init})")
    add(
        "--rotations",
        type=types.positive,
        metavar="K",
        help=f"pairs of Givens rotations in smt-sense (default: {Options.rotations})",
    )


def given(args: argparse.Namespace) -> dict[str, Any]:
    """Every method flag that the user set, --method aside."""
    names = [field.name for kind in (Options, Settings) for field in fields(kind)]
    values = {name: getattr(args, name, None) for name in (*names, "target_coils", "warm_start")}
    return {name: value for name, value in values.items() if value is not None and name != "method"}


def options(args: argparse.Namespace, method: str) -> Options:
    """The options of an alternative `method`, with a note for each flag that it does not use."""
    return Options.from_options(method, on_core=args.backend != "float", **given(args))


def note_unused(args: argparse.Namespace, method: str) -> None:
    """For a `method` of the GRAPPA family, which uses none of these flags."""
    for name in OWN_OPTIONS:
        if getattr(args, name) is not None:
            notify(f"method {method} does not use {flag(name)}")
