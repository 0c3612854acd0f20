"""python -m rpgrappa_hw.proofs DIR [NAME ...]: run the proofs, and print a table of them."""

import argparse
import sys
import time
from pathlib import Path

from rpgrappa.errors import ToolError

from .claims import PROOFS
from .runner import run_task, write_proof


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m rpgrappa_hw.proofs")
    parser.add_argument("folder", type=Path, help="for each proof's sources, logs and traces")
    parser.add_argument("names", nargs="*", help=f"of {', '.join(PROOFS)} (default: all)")
    args = parser.parse_args()
    for name in set(args.names) - PROOFS.keys():
        parser.error(f"no proof is called {name!r}; choose from {', '.join(PROOFS)}")
    print("| Proof | Assertions | Covers | Seconds |\n| --- | --- | --- | --- |")
    passed = True
    for name in args.names or PROOFS:
        began, (block, claims_of) = time.perf_counter(), PROOFS[name]
        write_proof(claims := claims_of(block()), args.folder / name)
        cells = []
        for task, kind, word in (("prove", "assert", "proved"), ("cover", "cover", "reached")):
            verdict = run_task(args.folder / name, task)
            passed &= verdict.passed
            failure = f"FAILED: {', '.join(verdict.broken)}"
            cells.append(f"{len(claims.checks[kind])} {word}" if verdict.passed else failure)
        print(f"| {name} | {' | '.join(cells)} | {time.perf_counter() - began:.0f} |", flush=True)
    return 0 if passed else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (ToolError, OSError) as error:
        sys.exit(f"error: {error}")
