"""Other published ways to make parallel imaging cheaper, and their baselines.

Arrays are (readout, phase, coil). For `ANY_MASK` methods the two axes may both be phase
encodings, and for `VOLUME` methods arrays may be (readout, phase, partition, coil).
"""

from .catalogue import ANY_MASK, METHODS, ON_CORE, VOLUME, Options
from .model import Model, Result, check_backend, prepare, run

__all__ = [
    "ANY_MASK",
    "METHODS",
    "ON_CORE",
    "VOLUME",
    "Model",
    "Options",
    "Result",
    "check_backend",
    "prepare",
    "run",
]
