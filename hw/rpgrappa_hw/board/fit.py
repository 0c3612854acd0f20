"""Whether a configuration fits a board, and what would."""

from collections.abc import Iterator
from dataclasses import replace

from rpgrappa.errors import InputError

from .. import cost
from ..blocks.lane import product_blocks
from ..config import CoreConfig
from .catalogue import SERIES_7, Board

LINK_BLOCK_RAMS = 2
RESOURCE_NAMES = {
    "multipliers": "multipliers",
    "block_rams": "block RAMs",
    "luts": "LUTs",
    "flip_flops": "flip-flops",
}


def modelled(board: Board, config: CoreConfig) -> dict[str, int]:
    core = cost.resources(config)
    multipliers = core.multipliers
    if board.family is SERIES_7:
        # The model counts 18x18 blocks. A DSP48E1 is 25x18, which takes any word on one side.
        products, blocks = min(product_blocks(config).items(), key=lambda item: item[::-1])
        slices = products * (1 + (min(config.matrix_bits, config.operand_bits) > 18))
        multipliers -= config.lanes * (blocks - slices)
    return {"multipliers": multipliers, "block_rams": core.block_rams + LINK_BLOCK_RAMS}


def shortages(board: Board, needed: dict[str, int]) -> str:
    """Empty if nothing is short."""
    return " and ".join(
        f"{count} {RESOURCE_NAMES[resource]} where the {board.name} has {board.capacity[resource]}"
        for resource, count in needed.items()
        if count > board.capacity[resource]
    )


def check_fit(board: Board, config: CoreConfig) -> None:
    if short := shortages(board, modelled(board, config)):
        raise InputError(f"this core needs {short}; {_remedy(board, config)}")


def _remedy(board: Board, config: CoreConfig) -> str:
    for smaller in _smaller(config):
        # Memory is not monotonic in the lanes: more lanes can fill their block RAMs better.
        counts = range(1, board.capacity["multipliers"] // 3 + 1)
        needs = {n: modelled(board, replace(smaller, lanes=n)) for n in counts}
        fitting = [n for n, needed in needs.items() if not shortages(board, needed)]
        if fitting:
            lanes = min(fitting, key=lambda n: (abs(n - config.lanes), -n))
            flags = [f"--lanes {lanes}"] * (lanes != config.lanes)
            if smaller.max_iterations != config.max_iterations:
                flags.append(f"--max-iterations {smaller.max_iterations}")
            return f"it would fit with {' '.join(flags)}"
    return "no lane count fits: use a smaller kernel, fewer coils or a narrower --precision"


def _smaller(config: CoreConfig) -> Iterator[CoreConfig]:
    iterations = config.max_iterations
    while iterations:
        yield replace(config, max_iterations=iterations)
        iterations = iterations * 2 // 3
