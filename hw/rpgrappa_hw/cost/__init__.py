"""What a configuration costs, modelled: cycles, multipliers and memory, without a simulation."""

from .area import Resources, resources
from .timing import Cycles, cycles, job_cycles

__all__ = ["Cycles", "Resources", "cycles", "job_cycles", "resources"]
