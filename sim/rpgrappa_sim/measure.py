"""The simulated cycles of a configuration's largest frame, to set beside the cost model's."""

from dataclasses import replace

import numpy as np

from rpgrappa.settings import Settings
from rpgrappa_hw import cost, protocol
from rpgrappa_hw.config import CoreConfig
from rpgrappa_hw.cost.timing import missing_lines
from rpgrappa_hw.registers import PHASES

from .cache import core_source
from .simulate import simulate


def simulated_cycles(config: CoreConfig, simulator: str = "verilator") -> cost.Cycles:
    """On noise, so that no column converges before its last iteration."""
    geometry, rng = config.geometry, np.random.default_rng(0)
    peak = 1 << (config.precision.input - 4)
    block, lattice = (
        rng.integers(-peak, peak, (config.readout, lines, geometry.coils, 2))
        for lines in (config.calibration_lines, config.lattice_lines)
    )
    gaps = np.unique(missing_lines(config) // geometry.accel) + 1
    job = protocol.calibrate(block, Settings(iterations=config.max_iterations))
    job += protocol.synthesise(lattice, geometry, gaps)
    limit = 2 * cost.job_cycles(config, job)
    reply = simulate(core_source(config), job, limit=limit, simulator=simulator)
    counted = {phase: reply.registers[f"{phase.upper()}_CYCLES"] for phase in PHASES}
    return replace(cost.cycles(config), **counted)
