"""From `--methods` to the methods to run, each with the options that it uses."""

import argparse
from copy import copy
from dataclasses import dataclass, fields
from typing import Any, NoReturn

from rpgrappa import alternatives
from rpgrappa.alternatives import catalogue
from rpgrappa.errors import InputError, notify
from rpgrappa.fixed.backend import check_settings
from rpgrappa.settings import METHODS, Settings, flag

from ..options import alternatives as alternative_flags
from ..options import backend, method

EVERY_METHOD = (*METHODS, *alternatives.METHODS)
_FAMILY_OPTIONS = {*(field.name for field in fields(Settings))}
_LAYOUT_OPTIONS = {"kernel", "compress", "target_coils"}


@dataclass(frozen=True, eq=False)
class Entry:
    """`args` holds the command's flags and the entry's own. An `optional` one may be left out."""

    label: str
    args: argparse.Namespace
    choice: Settings | alternatives.Options
    optional: bool


class _OwnFlags(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"in --methods {self.prog}, {message}; write it like rp-grappa:ratio=2.5")


def _with_own_flags(label: str, args: argparse.Namespace) -> argparse.Namespace:
    name, *own = label.split(":")
    if name not in EVERY_METHOD:
        raise InputError(f"unknown method {name!r}; choose from {', '.join(EVERY_METHOD)}, or all")
    parser = _OwnFlags(label, add_help=False, allow_abbrev=False)
    for group in (method, alternative_flags, backend):
        group.add_arguments(parser)
    mine = parser.parse_args([f"--{text}" for text in own], copy(args))
    if mine.noise != args.noise or mine.method != args.method:
        parser.error("the method comes first, and --noise belongs to the scan")
    mine.method = name
    return mine


def _uses(args: argparse.Namespace, option: str) -> bool:
    if args.method in METHODS:
        auto: dict[str, Any] = {"iterations": "auto"} if args.iterations == "auto" else {}
        in_use = option in _FAMILY_OPTIONS and Settings(method=args.method, **auto).uses(option)
        return in_use or option in _LAYOUT_OPTIONS
    if option == "iterations" and args.iterations == "auto":
        return False
    return catalogue.uses(args.method, option, on_core=args.backend != "float")


def _choice(args: argparse.Namespace) -> Settings | alternatives.Options:
    used = {k: v for k, v in alternative_flags.given(args).items() if _uses(args, k)}
    if args.method not in METHODS:
        return alternatives.Options.from_options(
            args.method, on_core=args.backend != "float", **used
        )
    solver = {name: value for name, value in used.items() if name in _FAMILY_OPTIONS}
    return Settings.from_options(method=args.method, **solver)


def _check_backend(args: argparse.Namespace) -> None:
    choice = _choice(args)
    if not isinstance(choice, Settings):
        alternatives.check_backend(args.method, args.backend)
    elif args.backend != "float":
        check_settings(choice, args.backend)


def _labels(args: argparse.Namespace) -> dict[str, bool]:
    """Each label once, and whether it came without being named."""
    if args.methods is None:
        return (
            {"grappa": True, args.method: False} if args.method else dict.fromkeys(METHODS, False)
        )
    named = [text.strip() for text in args.methods.split(",") if text.strip()]
    if not named:
        raise InputError("--methods is empty; give a list such as grappa,rp-cgls")
    named += [args.method] if args.method else []
    labels = [label for text in named for label in (EVERY_METHOD if text == "all" else [text])]
    return {label: label not in named for label in labels}


def entries(args: argparse.Namespace) -> list[Entry]:
    """A flag goes to every method that uses it, and one that none uses gets a note."""
    labels = _labels(args)
    flags = {label: _with_own_flags(label, args) for label in labels}
    on_host = []
    for label, mine in flags.items():
        try:
            _check_backend(mine)
        except InputError:
            if mine.backend == "float" or ":backend=" in label:
                raise
            mine.backend = "float"
            on_host.append(label)
    if on_host:
        notify(f"the {args.backend} backend cannot run {', '.join(on_host)}; using float there")

    shared = alternative_flags.given(args)
    for option in shared:
        if not any(_uses(mine, option) for mine in flags.values()):
            notify(f"none of the methods uses {flag(option)} here")
    for mine in flags.values():
        for option, value in alternative_flags.given(mine).items():
            if value != shared.get(option) and not _uses(mine, option):
                notify(f"method {mine.method} does not use {flag(option)}")
    in_use = {option for mine in flags.values() for option in backend.BACKENDS[mine.backend]}
    for mine in flags.values():
        for option in in_use.difference(backend.BACKENDS[mine.backend]):
            setattr(mine, option, None)
    return [Entry(label, mine, _choice(mine), labels[label]) for label, mine in flags.items()]
