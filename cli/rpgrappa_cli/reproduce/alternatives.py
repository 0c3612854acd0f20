"""The experiments of the alternative methods' papers."""

from .alternatives_arc import e_arc
from .alternatives_core import on_core
from .alternatives_kernl import kernel_types, kernl
from .alternatives_smt import smt_sense
from .experiment import Experiment

EXPERIMENTS: dict[str, Experiment] = {
    "kernl": kernl,
    "kernl-types": kernel_types,
    "kernl-core": on_core,
    "e-arc": e_arc,
    "smt-sense": smt_sense,
}
