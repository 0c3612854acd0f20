"""Timing a call without its first-run costs."""

import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


def best_time(call: Callable[[], Result], runs: int, patience: float = 1.0) -> tuple[Result, float]:
    """The result, and the least seconds of up to `runs`; no run starts after `patience` seconds."""
    times: list[float] = []
    while True:
        began = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - began)
        if len(times) >= runs or sum(times) > patience:
            return result, min(times)
