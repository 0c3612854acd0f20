"""The kernel geometry: which samples are sources and which are targets.

Arrays are (readout, phase, coil). Sources are ordered (line, point, coil), targets
(offset, coil), and windows (readout, phase), the last index running fastest.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .errors import InputError


@dataclass(frozen=True)
class Geometry:
    """A kernel of `lines` acquired lines by `points` readout points, at acceleration `accel`.

    The first `target_coils` coils are synthesised; 0 stands for all of them.
    """

    accel: int
    lines: int
    points: int
    coils: int
    target_coils: int = 0

    def __post_init__(self) -> None:
        if self.target_coils == 0:
            object.__setattr__(self, "target_coils", self.coils)
        if self.accel < 2:
            raise InputError(f"acceleration {self.accel} skips no line; use 2 or more")
        if self.lines < 1 or self.points < 1:
            raise InputError(f"kernel {self.lines}x{self.points} is empty; use one such as 4x5")
        if not 1 <= self.target_coils <= self.coils:
            raise InputError(
                f"{self.target_coils} target coils of {self.coils}; use from 1 to {self.coils}"
            )

    @property
    def n(self) -> int:
        """Sources in a window."""
        return self.lines * self.points * self.coils

    @property
    def l(self) -> int:  # noqa: E743
        """Targets of a window."""
        return (self.accel - 1) * self.target_coils

    @property
    def anchor_line(self) -> int:
        """The source line that the targets follow."""
        return (self.lines - 1) // 2

    @property
    def anchor_point(self) -> int:
        """The source point that the targets lie on."""
        return (self.points - 1) // 2

    @property
    def span(self) -> int:
        """Phase lines that a window covers, targets included."""
        return max((self.lines - 1) * self.accel + 1, self.accel)

    def windows(self, readout: int, lines: int) -> int:
        """m: the windows that lie wholly inside a calibration block."""
        if readout < self.points or lines < self.span:
            raise InputError(
                f"kernel {self.lines}x{self.points} at R={self.accel} covers {self.span} lines by "
                f"{self.points} points, but the calibration block is {lines} by {readout}; "
                "use a smaller kernel or more calibration lines"
            )
        return (readout - self.points + 1) * (lines - self.span + 1)

    def calibration_matrices(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """S (m by n) and T (m by l) of a fully sampled block."""
        m = self.windows(*block.shape[:2])
        view = sliding_window_view(block, (self.span, self.points), axis=(1, 0))
        view = view.transpose(0, 1, 3, 4, 2)
        first = self.anchor_line * self.accel + 1
        targets = view[:, :, first : first + self.accel - 1, self.anchor_point, : self.target_coils]
        return view[:, :, :: self.accel].reshape(m, self.n), targets.reshape(m, self.l)

    def source_windows(self, lattice: np.ndarray) -> np.ndarray:
        """A view (readout, gap, line, point, coil) of the zero-padded, regularly acquired lines.

        Gap g is the run of missing lines just before lattice line g; the last follows them all.
        """
        padding = (
            (self.anchor_point, self.points - 1 - self.anchor_point),
            (self.anchor_line + 1, self.lines - 1 - self.anchor_line),
            (0, 0),
        )
        view = sliding_window_view(np.pad(lattice, padding), (self.lines, self.points), axis=(1, 0))
        return view.transpose(0, 1, 3, 4, 2)
