"""Flags that say how to read a scan, and reading it."""

import argparse
from pathlib import Path

import numpy as np

from rpgrappa.errors import InputError
from rpgrappa.frame import Frame, RawFrame
from rpgrappa.image import rss_image
from rpgrappa.pipeline import Layout, calibration_block, checked_frame
from rpgrappa.sampling import Sampling, find_sampling, undersample

from . import types


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("scan")
    group.add_argument("--accel", type=types.positive, metavar="R", help="keep every R-th line")
    group.add_argument("--acs", type=int, metavar="N", help="and N calibration lines")


def load_frame(args: argparse.Namespace, path: Path) -> Frame:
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


def load_raw_frame(args: argparse.Namespace, path: Path) -> RawFrame:
    """One frame under any mask; a full scan without --accel is its own reference."""
    if args.accel is not None:
        frame = load_frame(args, path)
        return RawFrame(frame.kspace, frame.kspace.any(axis=2), frame.block, frame.reference)
    kspace = np.load(path).squeeze()
    kspace = checked_frame(np.moveaxis(kspace, int(np.argmin(kspace.shape)), -1))
    mask = kspace.any(axis=2)
    return RawFrame(kspace, mask, None, rss_image(kspace) if mask.all() else None)


def layout(args: argparse.Namespace) -> Layout:
    return Layout(args.kernel, args.compress, args.target_coils)
