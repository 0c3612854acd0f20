"""One method on one frame, measured."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpgrappa import alternatives
from rpgrappa.backend import Backend
from rpgrappa.coils import noise_covariance
from rpgrappa.complexity import calibration_cost, synthesis_multiplications
from rpgrappa.frame import Frame, RawFrame
from rpgrappa.gfactor import analytic_gfactor, disagreement, replica_gfactor
from rpgrappa.measures import condition_number, object_mask
from rpgrappa.pipeline import pose, run_frame
from rpgrappa.settings import Settings

from ..options import backend, scan
from ..timing import best_time
from .entries import Entry

_SIZES = ("m", "n", "k", "l", "iterations")


@dataclass(frozen=True, eq=False)
class Trial:
    """`row` holds every measure that needs no reference image."""

    label: str
    image: np.ndarray
    row: dict[str, Any]
    gfactor: np.ndarray | None = None
    replica_gfactor: np.ndarray | None = None


def _run(entry: Entry, call: Callable[[Backend], Any]) -> tuple[Any, dict[str, Any]]:
    with backend.open_backend(entry.args) as chosen:
        # The other backends count saturations and cycles over all their work, so they run once.
        result, seconds = best_time(lambda: call(chosen), 5 if chosen.name == "float" else 1)
        counts = {k: v for k, v in chosen.metrics().items() if k in ("saturations", "mismatches")}
    return result, {"method": entry.label, "backend": chosen.name, "seconds": seconds, **counts}


def family_trial(entry: Entry, settings: Settings, frame: Frame, replicas: int | None) -> Trial:
    layout = scan.layout(entry.args)
    result, row = _run(entry, lambda chosen: run_frame(frame, layout, settings, chosen))
    image, weights = result.image, result.weights
    cost = calibration_cost(weights.geometry, settings, result.metrics["m"], weights.iterations)
    filled_lines = result.kspace.any(axis=(0, 2)) & ~frame.sampling.acquired
    covariance = None if frame.noise is None else noise_covariance(frame.noise)
    gfactor = analytic_gfactor(frame, weights, covariance)
    inside = object_mask(image if frame.reference is None else frame.reference) & (gfactor > 0)
    row |= {name: result.metrics[name] for name in _SIZES}
    row |= {
        "calibration_multiplications": cost.multiplications,
        "synthesis_multiplications": synthesis_multiplications(
            weights.geometry, len(frame.kspace), int(filled_lines.sum())
        ),
        "memory_bytes": cost.memory_bytes,
        "condition_number": condition_number(pose(frame, layout).block, weights.geometry, settings),
        "g_mean": float(gfactor[inside].mean()),
        "g_max": float(gfactor[inside].max()),
    }
    if replicas is None:
        return Trial(entry.label, image, row, gfactor)
    replica = replica_gfactor(frame, weights, covariance, replicas=replicas)
    row["g_mean_replicas"] = float(replica[inside].mean())
    row["g_disagreement"] = disagreement(gfactor, replica, inside)
    return Trial(entry.label, image, row, gfactor, replica)


def alternative_trial(entry: Entry, options: alternatives.Options, frame: RawFrame) -> Trial:
    result, row = _run(
        entry, lambda chosen: alternatives.run(frame.kspace, frame.block, options, chosen)
    )
    metrics = result.metrics()
    row |= {name: metrics[name] for name in _SIZES}
    row |= {
        "seconds": metrics["seconds"],
        "calibration_multiplications": result.multiplications["calibrate"],
        "synthesis_multiplications": result.multiplications["synthesise"],
        "memory_bytes": result.memory_bytes,
    }
    return Trial(entry.label, result.image, row)
