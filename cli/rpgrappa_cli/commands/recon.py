"""rpgrappa recon: one scan through one backend."""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from PIL import Image

from rpgrappa.image import nrmse, rss_image
from rpgrappa.io.atomic import atomic_folder
from rpgrappa.pipeline import calibrate_block, fill

from ..options import backend, method, scan, types


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="the scan")
    types.add_output(parser)
    scan.add_arguments(parser)
    method.add_arguments(parser)
    backend.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    settings = method.settings(args)
    frame = scan.load_frame(args, args.input)
    with atomic_folder(args.output) as folder, backend.open_backend(args) as chosen:
        began = time.perf_counter()
        kernel = args.kernel or (4, 5)
        weights = calibrate_block(
            frame.block, frame.sampling.accel, kernel, args.compress, settings, chosen
        )
        kspace = fill(frame.kspace, frame.sampling, weights, chosen)
        seconds = time.perf_counter() - began
        image = rss_image(kspace)
        geometry = weights.geometry
        m = geometry.windows(*frame.block.shape[:2])
        metrics = {
            "nrmse": None if frame.reference is None else nrmse(image, frame.reference),
            "m": m,
            "n": geometry.n,
            "k": settings.sketch_rows(m, geometry.n),
            "l": geometry.l,
            "iterations": weights.iterations,
            "seconds": seconds,
            **chosen.metrics(),
        }
        np.save(folder / "kspace.npy", kspace)
        np.save(folder / "image.npy", image)
        Image.fromarray((255 * image / image.max()).astype(np.uint8)).save(folder / "image.png")
        weights.save(folder / "weights.npz")
        (folder / "metrics.json").write_text(json.dumps(metrics, indent=2) + "\n")
    print(json.dumps(metrics))
