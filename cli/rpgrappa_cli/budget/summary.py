"""The study in words: the answer, the warnings and the terminal's table."""

import math
import shlex
from pathlib import Path

from rpgrappa.fixed.precision import SIGNALS, Precision
from rpgrappa.settings import Settings
from rpgrappa_hw.config import DEFAULT_LANES

from ..report import text_table
from ..report.data import printable
from .study import SEARCHED, Study
from .terms import OTHER_ORDER, Term
from .trials import worst_load


def percent(share: float | None, sign: str = "") -> str | None:
    if share is None:
        return None
    digits = 3 if abs(share) < 0.001 else 2 if abs(share) < 1 else 0
    return f"{100 * share:{sign}z.{digits}f} %"


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def widths(precision: Precision) -> str:
    return ", ".join(f"{signal} {getattr(precision, signal)}" for signal in SIGNALS)


def unreferenced(study: Study) -> list[str]:
    return [scan.name for scan in study.request.scans if scan.frame.reference is None]


def memory_saving(study: Study, precision: Precision) -> float:
    """The share of the default precision's memory bits that `precision` does without."""
    cost = study.request.pricing.cost
    return 1 - cost(precision).memory_bits / cost(Precision()).memory_bits


def goal(study: Study) -> str:
    limits, blind = study.request.limits, len(unreferenced(study))
    goals = []
    if blind < len(study.request.scans):
        goals.append(f"the tolerance of {100 * limits.tolerance:g} %")
    if blind:
        goals.append(f"the distance bound of {limits.distance:g}")
    return " and ".join(goals)


def criterion(study: Study) -> str:
    limits = study.request.limits
    if len(unreferenced(study)) == len(study.request.scans):
        return f"The image may lie at most {limits.distance:g} of its norm from the float image."
    return (
        f"The NRMSE may rise by {100 * limits.tolerance:g} % over float. Coarse words can score "
        "well by luck, so the image must also lie no further from the float image than "
        f"√(2·tolerance) = {math.sqrt(2 * limits.tolerance):.3g} of that image's own error."
    )


def search_answer(study: Study) -> str:
    if study.findings is None:
        return ""
    if study.found is None:
        closest = min(candidate.load for candidate in study.findings.candidates)
        return (
            f"No precision meets {goal(study)}: with words of up to 24 bits, the closest uses "
            f"{closest:.3g} times the allowance."
        )
    cost = study.request.pricing.cost(study.found.precision)
    saving = memory_saving(study, study.found.precision)
    return (
        f"The searched precision meets {goal(study)} with {cost.memory_bits:,} memory bits, "
        f"{100 * abs(saving):.0f} % {'fewer' if saving >= 0 else 'more'} than the default, "
        f"and {cost.multipliers} multipliers."
    )


def budget_answer(study: Study) -> str:
    term = study.largest
    where = f" of {term.scan}" if len(study.request.scans) > 1 else ""
    return (
        f"At precision {term.precision}, the largest fixed-point term is {term.term} "
        f"({term.bits} bits), which moves the image{where} by {term.image_error:.2g}."
    )


def answer(study: Study) -> str:
    return f"{search_answer(study)} {budget_answer(study)}".strip()


def confirmation(study: Study) -> str:
    found = study.found
    if found is None:
        return ""
    return (
        f"It uses {worst_load(found.searched):.0%} of the allowance on the "
        f"{plural(len(found.search_seeds), 'seed')} of the search, and "
        f"{worst_load(found.confirmation):.0%} on {len(found.confirmation_seeds)} further seeds: "
        f"{'confirmed' if found.confirmed else 'not confirmed'}."
    ).replace("%", " %")


def warnings(study: Study) -> list[str]:
    request, found = study.request, study.found
    lines = []
    if found and not found.confirmed:
        lines.append(
            "The searched precision passed a limit or saturated on a seed that the search did "
            "not use; search again with more --seeds."
        )
    if found and len(request.scans) == 1:
        lines.append(
            "A result from a single scan may not carry over to others; "
            "give several scans like those that the core will see."
        )
    if names := unreferenced(study):
        lines.append(
            f"No fully sampled reference for {', '.join(names)}: only the distance to the float "
            f"image is bounded, by {request.limits.distance:g} of its norm (--max-distance)."
        )
    saturated = [r.signal for r in study.ranges if r.saturations and r.precision != SEARCHED]
    if saturated:
        keys = " and ".join(f"{signal}_guard" for signal in dict.fromkeys(saturated))
        lines.append(f"Precision {request.label} overflows; raise its {keys}.")
    return lines


def verilog_commands(study: Study, precision_file: Path) -> list[str]:
    """For each core that was priced, the command that writes it at the searched precision."""
    settings, cores = study.request.settings, study.request.pricing.cores
    commands = []
    for number, core in enumerate(cores if study.found else [], 1):
        geometry = core.geometry
        ratio = settings.ratio if settings.projected else round((core.k - 0.5) / geometry.n, 6)
        flags = {
            "-o": "core" if len(cores) == 1 else f"core{number}",
            "--precision": precision_file,
            "--coils": geometry.coils,
            "--accel": geometry.accel,
            "--acs": core.calibration_lines,
            "--readout": core.readout,
            "--phase": core.phase,
            "--kernel": f"{geometry.lines}x{geometry.points}",
        }
        for flag, value, default in (
            ("--target-coils", geometry.target_coils, geometry.coils),
            ("--ratio", ratio, Settings.ratio),
            ("--lanes", core.lanes, DEFAULT_LANES),
            (
                "--max-iterations",
                core.max_iterations,
                None if core.auto_stop else Settings.iterations,
            ),
        ):
            if value != default:
                flags[flag] = value
        words = [str(word) for pair in flags.items() for word in pair]
        words += ["--no-reorth"] * (not core.reorthogonalise) + ["--auto-stop"] * core.auto_stop
        commands.append(shlex.join(["rpgrappa", "verilog", *words]))
    return commands


def terms_of(study: Study, label: str, scan: str) -> list[Term]:
    """The rows that make up the sum."""
    return [
        term
        for term in study.terms
        if (term.precision, term.scan) == (label, scan) and term.term not in OTHER_ORDER
    ]


def figure(value: float | None, sign: str = "") -> str | None:
    return None if value is None else f"{value:{sign}.2e}"


TERM_HEADER = ("term", "bits", "image error", "change in NRMSE", "weight error")


def term_cells(term: Term) -> list[object]:
    errors = figure(term.image_error), figure(term.nrmse_change, "+"), figure(term.weight_error)
    return [term.term, term.bits or "", *errors]


def terminal(study: Study) -> str:
    request = study.request
    columns = [terms_of(study, request.label, scan.name) for scan in request.scans]
    if len(columns) == 1:
        table = text_table(TERM_HEADER, map(term_cells, columns[0]))
    else:
        table = text_table(
            ["image error", "bits", *(scan.name for scan in request.scans)],
            (
                [row[0].term, row[0].bits or "", *(figure(term.image_error) for term in row)]
                for row in zip(*columns, strict=True)
            ),
        )
    lines = [budget_answer(study)]
    if study.found:
        lines += [search_answer(study), f"Bits: {widths(study.found.precision)}."]
        lines.append(confirmation(study))
    return "\n".join([table, "", *map(printable, lines)])
