"""The experiments of the alternative methods' papers."""

from .experiment import Experiment

EXPERIMENTS: dict[str, Experiment] = {}
