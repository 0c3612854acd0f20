"""The methods' names and options."""

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal

from ..errors import InputError, notify
from ..settings import Settings, flag

_CORE_OPTIONS = ("ratio", "seed", "iterations", "max_iterations", "reorthogonalise")
_USES = {
    "kernl": ("kernel", "seed", "tikhonov", "kernel_function", "gamma", "eta"),
    "nl-grappa": ("kernel", "tikhonov"),
    "spirit": ("kernel", "tikhonov", "iterations"),
    "l1-spirit": ("kernel", "tikhonov", "iterations", "l1"),
    "arc": ("kernel", "tikhonov"),
    "e-arc": ("kernel", "tikhonov"),
    "espirit": ("iterations", "l1", "init"),
    "sense": ("tikhonov",),
    "smt-sense": ("tikhonov", "rotations"),
}
METHODS = tuple(_USES)
ON_CORE = ("kernl", "nl-grappa")
VOLUME = ("arc", "e-arc", "espirit")
ANY_MASK = ("spirit", "l1-spirit", *VOLUME)
KERNEL_FUNCTIONS = ("poly1", "poly2", "poly3", "gaussian", "sinc")
STARTS = ("zero", "arc", "e-arc")


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def _is_share(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) <= 1


@dataclass(frozen=True, kw_only=True)
class Options:
    """None leaves a value to the method; docs/alternatives.md lists the defaults."""

    method: str
    kernel: tuple[int, int] | None = None
    compress: int | None = None
    seed: int = 0
    ratio: float | None = None
    iterations: int | None = None
    max_iterations: int | None = None
    reorthogonalise: bool = True
    tikhonov: float | None = None
    kernel_function: str = "poly2"
    gamma: float | Literal["auto"] | None = None
    eta: float | None = None
    l1: float | None = None
    init: str = "e-arc"
    rotations: int = 8

    def __post_init__(self) -> None:
        for name, choices in (
            ("method", METHODS),
            ("kernel_function", KERNEL_FUNCTIONS),
            ("init", STARTS),
        ):
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"unknown {flag(name)} {value!r}; use {', '.join(choices)}")
        for name in ("compress", "iterations", "max_iterations", "rotations"):
            if (value := getattr(self, name)) is not None and not _is_count(value):
                raise InputError(
                    f"{self.method} cannot take {flag(name)} {value}; use a count of 1 or more"
                )
        if self.kernel is not None and not (
            isinstance(self.kernel, tuple | list)
            and len(self.kernel) == 2
            and all(map(_is_count, self.kernel))
        ):
            raise InputError(f"kernel {self.kernel!r} is not two sizes; use one such as 5x5")
        if self.gamma not in (None, "auto") and not _is_share(self.gamma):
            raise InputError(f"gamma {self.gamma!r} is not a share; use above 0 up to 1, or auto")
        if self.eta is not None and not _is_share(self.eta):
            raise InputError(f"eta {self.eta!r} is not a share; use above 0 up to 1")
        if self.l1 is not None and not (isinstance(self.l1, Real) and 0 <= self.l1 < math.inf):
            raise InputError(f"l1 {self.l1!r} is not a penalty; use 0 or more")
        shared = {name: getattr(self, name) for name in ("seed", "ratio", "tikhonov")}
        Settings.from_options(**shared)  # the same rules hold

    @classmethod
    def from_options(cls, method: str, *, on_core: bool = False, **options: Any) -> "Options":
        """Options from what a user gave (None: not given), with a note for each unused one."""
        own = [field.name for field in fields(cls)]
        shared = [*(field.name for field in fields(Settings)), "target_coils", "warm_start"]
        for name in options.keys() - own - set(shared):
            raise InputError(f"unknown option {name!r}; those of {method} are {', '.join(own)}")
        cls(method=method)
        given = {name: value for name, value in options.items() if value is not None}
        for name in [name for name in given if not uses(method, name, on_core=on_core)]:
            notify(f"method {method} does not use {flag(name)}")
            del given[name]
        return cls(method=method, **given)


# What only these methods take; the GRAPPA family owes a note for each.
OWN_OPTIONS = ("kernel_function", "gamma", "eta", "l1", "init", "rotations")


def uses(method: str, option: str, *, on_core: bool = False) -> bool:
    """Whether an option can change a method's result."""
    if on_core and method in ON_CORE and option in _CORE_OPTIONS:
        return True
    return option == "compress" or option in _USES[method]
