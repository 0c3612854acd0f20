"""The peak memory of `rpgrappa recon` on series and volumes of two lengths, as a Markdown table."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from rpgrappa import phantom
from rpgrappa.io.mapped import copy, new_npy

LENGTHS = (16, 128)
# Each case's axes, and where its frames or partitions lie.
CASES = {
    "Series, frames first": ("slice,readout,phase,coil", 0),
    "Series, frames last": ("readout,phase,coil,slice", 3),
    "Volume": ("readout,phase,partition,coil", 2),
}


def peak_megabytes(folder: Path, frame: np.ndarray, length: int, axes: str, axis: int) -> float:
    frames = np.moveaxis(np.broadcast_to(frame, (length, *frame.shape)), 0, axis)
    copy(new_npy(folder / "scan.npy", frames.shape, frames.dtype), frames)
    flags = f"recon scan.npy -o out --axes {axes} --accel 3 --acs 32 --jobs 1".split()
    command = [sys.executable, "-m", "rpgrappa_cli", *flags]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    return usage.ru_maxrss * 1024 / 1e6  # Linux counts kibibytes


def main() -> None:
    frame = phantom((256, 256), 8)
    sizes = [f"{length} planes ({length * frame.nbytes / 1e6:.0f} MB file)" for length in LENGTHS]
    print(f"| Peak resident memory | {' | '.join(sizes)} |\n| --- | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        for name, case in CASES.items():
            peaks = [peak_megabytes(Path(folder), frame, length, *case) for length in LENGTHS]
            print(f"| {name} | {' | '.join(f'{peak:.0f} MB' for peak in peaks)} |", flush=True)


if __name__ == "__main__":
    main()
