"""A moving phantom: a chest with a beating heart, for the paper's cine experiment."""

from collections.abc import Iterator

import numpy as np

from rpgrappa.synthetic import acquire, field_of_view, loop_sensitivities, texture

_SNR = 100.0


def _chest(x: np.ndarray, y: np.ndarray, contraction: float) -> np.ndarray:
    """A bright-blood short-axis slice; `contraction` runs from 0 in diastole to 1 in systole."""

    def radius(centre: tuple[float, float], axes: tuple[float, float]) -> np.ndarray:
        return np.hypot((x - centre[0]) / axes[0], (y - centre[1]) / axes[1])

    body = radius((0, 0), (0.8, 0.9))
    left = radius((-0.15, 0.12), (0.3, 0.2))
    right = radius((-0.22, -0.08), (0.3 - 0.06 * contraction, 0.2 - 0.05 * contraction))
    image = np.zeros_like(x)
    for inside, level in (
        (body < 1, 0.8),  # fat
        (body < 0.92, 0.35),  # muscle
        (radius((0.05, -0.46), (0.52, 0.25)) < 1, 0.04),  # lungs
        (radius((0.05, 0.48), (0.5, 0.23)) < 1, 0.04),
        (radius((0.53, 0), (0.14, 0.09)) < 1, 0.55),  # spine
        (radius((0.3, 0.12), (0.08, 0.05)) < 1 + 0.15 * contraction, 1.0),  # aorta
        (right < 1, 0.9),
        (left < 1 - 0.1 * contraction, 0.25),  # the left ventricle's wall, and its blood
        (left < 0.72 - 0.3 * contraction, 1.0),
    ):
        image[inside] = level
    return image


def beating_heart(shape: tuple[int, int], coils: int, frames: int) -> Iterator[np.ndarray]:
    """Fully sampled (readout, phase, coil) k-space for each frame of one heartbeat."""
    rng = np.random.default_rng(0)
    x, y = field_of_view(shape)
    shading = (1 + 0.04 * texture(rng, x, y, 50)) * np.exp(0.3j * texture(rng, x, y, 2))
    maps = loop_sensitivities(x, y, coils, rng)
    for frame in range(frames):
        contraction = np.sin(np.pi * frame / frames) ** 2
        yield acquire(shading * _chest(x, y, contraction), maps, _SNR, rng)
