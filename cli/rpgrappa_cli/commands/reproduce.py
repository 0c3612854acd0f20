"""rpgrappa reproduce: repeat the papers' experiments."""

from ..reproduce.experiment import Experiment


def experiments() -> dict[str, Experiment]:
    from ..reproduce import alternatives

    return {**alternatives.EXPERIMENTS}
