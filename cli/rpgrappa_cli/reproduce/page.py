"""Findings as a page and as a table for the terminal."""

from collections.abc import Mapping

import numpy as np

from ..report import Chart, Page, Picture, Series
from .experiment import Claim, Curves, Finding, Row

_VERDICTS = {True: "holds", False: "does not hold", None: "not judged"}
_HEADER = ("Claim", "Paper", "Measured", "Verdict")
# A longer table is left to its CSV file.
_MOST_ROWS = 40


def _cells(claim: Claim) -> tuple[str, ...]:
    return claim.statement, claim.paper, claim.measured, _VERDICTS[claim.holds]


def answer(findings: Mapping[str, Finding]) -> str:
    verdicts = [claim.holds for finding in findings.values() for claim in finding.claims]
    text = f"{verdicts.count(True)} of {len(verdicts)} claims hold here"
    return text + (f"; {verdicts.count(False)} do not." if False in verdicts else ".")


def markdown(finding: Finding) -> str:
    """The claims as a table that reads well in a terminal and pastes into a document."""
    rows = [_HEADER, ("---",) * len(_HEADER), *map(_cells, finding.claims)]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return f"## {finding.title}\n\n{table}\n"


def _chart(curves: Curves, rows: list[Row]) -> Chart:
    rows = [row for row in rows if None not in (row[curves.x], row[curves.y])]
    series: list[Series] = []
    for label in dict.fromkeys(row[curves.by] for row in rows):
        x, y = (
            [row[key] for row in rows if row[curves.by] == label] for key in (curves.x, curves.y)
        )
        series.append(Series(str(label), x, y, style="marked" if len(series) < 8 else "dashed"))
    return Chart(curves.title, series, x_label=curves.x, y_label=curves.y, log_y=curves.log_y)


def build_page(findings: Mapping[str, Finding], left_out: Mapping[str, str], scan: str) -> Page:
    page = Page(f"The papers' experiments on {scan}", answer(findings))
    for name, reason in left_out.items():
        page.warning(f"{name} was left out: {reason}.")
    for name, finding in findings.items():
        page.section(finding.title, finding.description)
        page.table(_HEADER, map(_cells, finding.claims))
        page.charts(_chart(curves, finding.rows) for curves in finding.curves)
        page.pictures(
            Picture(image, caption, peak=float(np.percentile(np.abs(image), 99.5)))
            for caption, image in finding.images.items()
        )
        if 0 < len(finding.rows) <= _MOST_ROWS:
            page.table(list(finding.rows[0]), (list(row.values()) for row in finding.rows))
        page.text(f"All the figures are in {name}.csv.")
    return page
