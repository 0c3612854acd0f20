"""rpgrappa verilog: the core, and what it takes to use it without Python."""

import argparse

from rpgrappa.io.atomic import atomic_folder
from rpgrappa_hw.registers import CORE_NAME

from ..options import core, types


def add_arguments(parser: argparse.ArgumentParser) -> None:
    types.add_output(parser)
    parser.add_argument(
        "--name",
        default=CORE_NAME,
        help="of the top module and the files, so that cores can share a design "
        "(default: %(default)s)",
    )
    parser.add_argument(
        "--full-test",
        action="store_true",
        help="give the testbench the largest job that the core takes, not a short one",
    )
    core.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from rpgrappa_hw.export import export_files

    config = core.core_config(args)
    with atomic_folder(args.output) as staging:
        files = export_files(config, args.name, full_test=args.full_test)
        for name, text in files.items():
            (staging / name).write_text(text, encoding="utf-8", newline="\n")
    geometry = config.geometry
    print(
        f"{args.name}: {geometry.coils} coils, R = {geometry.accel}, kernel "
        f"{geometry.lines}x{geometry.points}, {config.lanes} lanes, frames up to "
        f"{config.readout}x{config.phase}\n"
        f"wrote {len(files)} files to {args.output}; {args.name}.md describes them\n"
        f"to test, in that folder: iverilog {args.name}.v tb_{args.name}.v && vvp a.out"
    )
