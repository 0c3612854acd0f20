"""How a calibration is to be solved."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from .errors import InputError

METHODS = ("grappa", "rp-cgls")
PROJECTIONS = ("hardware", "paper")
# With iterations="auto", a right-hand side stops after this many iterations without a new best.
PATIENCE = 16


@dataclass(frozen=True, kw_only=True)
class Settings:
    method: str = "rp-cgls"
    ratio: float = 1.01
    iterations: int | Literal["auto"] = 30
    max_iterations: int | None = None
    seed: int = 0
    reorthogonalise: bool = True
    projection: str = "hardware"

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"unknown method {self.method!r}; choose from {', '.join(METHODS)}")
        if self.projection not in PROJECTIONS:
            raise InputError(
                f"unknown projection {self.projection!r}; choose from {', '.join(PROJECTIONS)}"
            )
        if not 1 <= self.ratio < math.inf:
            raise InputError(f"ratio {self.ratio} leaves too few equations; use 1 or more")
        if not 0 <= self.seed < 2**32:
            raise InputError(f"seed {self.seed} does not fit 32 bits; use 0 to {2**32 - 1}")
        if self.iteration_limit < 1:
            raise InputError(f"{self.iteration_limit} iterations solve nothing; use 1 or more")
        if self.max_iterations is not None and self.iteration_limit > self.max_iterations:
            raise InputError(
                f"{self.iterations} iterations exceed the maximum of {self.max_iterations}; "
                "lower --iterations or raise --max-iterations"
            )

    @property
    def auto(self) -> bool:
        return self.iterations == "auto"

    @property
    def iteration_limit(self) -> int:
        if self.iterations == "auto":
            return 128 if self.max_iterations is None else self.max_iterations
        return self.iterations

    def sketch_rows(self, m: int, n: int) -> int:
        """k: the equations that the solver sees."""
        if not self.method.startswith("rp-"):
            return m
        # As a decimal, because the float product 1.01 * 200 lies just above 202.
        return math.ceil(Fraction(str(self.ratio)) * n)
