"""rpgrappa compare: methods side by side on one scan."""

import argparse
from pathlib import Path

from rpgrappa.io.atomic import atomic_folder

from ..compare.comparison import compare
from ..compare.entries import entries
from ..compare.page import build_page, summary
from ..options import alternatives, backend, method, scan, types
from ..report import write_csv, write_json

FORMAT_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="the scan")
    types.add_output(parser)
    parser.add_argument(
        "--methods",
        metavar="A,B,...",
        help="any of --method's, or all; each may have flags of its own, as in "
        "rp-grappa:ratio=2.5:compress=6 (default: the GRAPPA family)",
    )
    parser.add_argument(
        "--replicas",
        type=types.positive,
        metavar="N",
        help="also measure the g-factors from N reconstructions with added noise",
    )
    for group in (scan, method, alternatives, backend):
        group.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    chosen = entries(args)
    with atomic_folder(args.output) as folder:
        comparison = compare(args, chosen)
        build_page(comparison, args.input.name).save(folder / "report.html")
        write_csv(folder / "compare.csv", comparison.rows)
        write_json(
            folder / "compare.json",
            {
                "version": FORMAT_VERSION,
                "input": args.input.name,
                "baseline": comparison.baseline,
                "methods": comparison.rows,
                "left_out": comparison.left_out,
            },
        )
    print(f"{summary(comparison)}\nReport: {args.output / 'report.html'}")
