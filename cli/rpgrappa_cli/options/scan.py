"""Flags that say how to read a scan, and reading it."""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rpgrappa.errors import InputError
from rpgrappa.image import rss_image
from rpgrappa.pipeline import calibration_block, checked_frame
from rpgrappa.sampling import Sampling, find_sampling, undersample

from . import types


@dataclass(frozen=True, eq=False)
class Frame:
    """Undersampled (readout, phase, coil) k-space, and the full image if the scan gave one."""

    kspace: np.ndarray
    sampling: Sampling
    block: np.ndarray
    reference: np.ndarray | None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("scan")
    group.add_argument("--accel", type=types.positive, metavar="R", help="keep every R-th line")
    group.add_argument("--acs", type=int, metavar="N", help="and N calibration lines")


def load_frame(path: Path, args: argparse.Namespace) -> Frame:
    """One regularly undersampled frame, for the commands that study a single one."""
    kspace = checked_frame(np.load(path).squeeze())
    if args.accel is None:
        sampling = find_sampling(kspace)
        return Frame(kspace, sampling, calibration_block(kspace, sampling), None)
    if args.acs is None:
        raise InputError("--accel needs the number of calibration lines; add --acs 24")
    kept = undersample(kspace, args.accel, args.acs)
    block = kspace[:, kspace.shape[1] // 2 - args.acs // 2 :][:, : args.acs]
    return Frame(kept, find_sampling(kept), block, rss_image(kspace))
