"""Which word lengths are worth a trial, by a model that needs no further measurement.

The noises of different signals add. The model only proposes: every answer rests on trials.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rpgrappa.fixed.precision import MAX_BITS, MIN_BITS, SIGNALS, Precision

# The cost model leaves out registers and logic, so no bit is quite free: each counts as this
# share of the widest precision's price.
_SHARE_OF_A_FREE_BIT = 1e-4
# Each further bit is taken to halve a load at least.
_LEAST_FALL = 1

# The overlaps serve to remove the rounding noise of these signals. While these are wide there is
# none, and overlaps of any length would seem harmless.
OVERLAP_PARTNERS = ("residual", "gradient", "direction")

# Signals that each lose one bit.
Move = tuple[str, ...]


def _least_bits(precision: Precision, signal: str) -> int:
    return max(MIN_BITS, getattr(precision, f"{signal}_guard", 0) + 2)


def shifted(precision: Precision, move: Move, bits: int) -> Precision:
    widths: dict[str, Any] = {signal: getattr(precision, signal) + bits for signal in move}
    return replace(precision, **widths)


def total_bits(precision: Precision) -> int:
    return sum(getattr(precision, signal) for signal in SIGNALS)


def probes(wide: Precision, signal: str) -> list[tuple[Precision, Precision]]:
    """Precisions that starve one signal, each with the precision to measure it against."""
    widths = {max(bits, _least_bits(wide, signal)) for bits in (6, 9, 12, 15)}
    if signal == "overlap":
        wide, widths = shifted(wide, OVERLAP_PARTNERS, 14 - MAX_BITS), {6, 9}
    return [(shifted(wide, (signal,), bits - MAX_BITS), wide) for bits in sorted(widths)]


def noise_curve(loads: Mapping[int, float]) -> list[float]:
    """The load of a signal alone at each word length, from its loads at a few.

    Rounding noise quadruples with each bit lost, but a signal that steers the solver can do far
    worse when short, or better by luck. So the curve follows the probes and always falls.
    """
    widths, bits = sorted(loads), np.arange(MAX_BITS + 1)
    measured = np.log2(np.clip([loads[width] for width in widths], 1e-30, 1e100))
    curve = np.interp(bits, widths, measured) + 2 * (np.clip(bits, widths[0], widths[-1]) - bits)
    slope = _LEAST_FALL * bits
    return np.exp2(np.maximum.accumulate((curve + slope)[::-1])[::-1] - slope).tolist()


@dataclass(frozen=True)
class Planner:
    """`noise` holds the `noise_curve` of each signal."""

    widest: Precision
    noise: Mapping[str, Sequence[float]]
    price: Callable[[Precision], int]
    coupled: Sequence[Move]

    def load(self, precision: Precision) -> float:
        return sum(curve[getattr(precision, signal)] for signal, curve in self.noise.items())

    def _cost(self, precision: Precision) -> float:
        free_bit = _SHARE_OF_A_FREE_BIT * self.price(self.widest)
        return self.price(precision) + free_bit * total_bits(precision)

    def moves(self, precision: Precision) -> Iterator[Move]:
        """Each signal by itself, and the widest members of each coupled group together."""
        moves: list[Move] = [(signal,) for signal in SIGNALS]
        for group in (*self.coupled, SIGNALS):
            top = max(getattr(precision, signal) for signal in group)
            moves.append(tuple(signal for signal in group if getattr(precision, signal) == top))
        for move in dict.fromkeys(moves):
            if all(getattr(precision, signal) > _least_bits(precision, signal) for signal in move):
                yield move

    def _noise_per_saving(self, wider: Precision, narrower: Precision) -> float:
        saving = self._cost(wider) - self._cost(narrower)
        return (self.load(narrower) - self.load(wider)) / max(saving, 1e-9)

    def descent(self) -> list[Precision]:
        """From the widest words to the shortest, always by the least noise for the saving."""
        path = [self.widest]
        while options := [shifted(path[-1], move, -1) for move in self.moves(path[-1])]:
            path.append(min(options, key=lambda option: self._noise_per_saving(path[-1], option)))
        return path

    def trade(self, precision: Precision, move: Move, ceiling: int) -> Precision:
        """Make `move`, then win back what noise it can with other bits, below `ceiling`."""
        traded = shifted(precision, move, -1)
        while True:
            load = self.load(traded)
            options = [
                option
                for signal in SIGNALS
                if signal not in move and getattr(traded, signal) < MAX_BITS
                if self.price(option := shifted(traded, (signal,), 1)) < ceiling
                and self.load(option) < 0.99 * load
            ]
            if not options:
                return traded
            traded = max(options, key=lambda option: self._noise_per_saving(option, traded))
