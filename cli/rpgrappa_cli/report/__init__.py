"""Reports: one self-contained HTML page, and the same data as JSON, CSV and terminal text.

Every string is treated as text, whoever wrote it. The writers are not atomic by themselves:
point them into an `atomic_folder`.
"""

from .data import format_cell, text_table, write_csv, write_json
from .figures import Bar, Chart, Picture, Series, Span, SpanChart
from .page import Page

__all__ = [
    "Bar",
    "Chart",
    "Page",
    "Picture",
    "Series",
    "Span",
    "SpanChart",
    "format_cell",
    "text_table",
    "write_csv",
    "write_json",
]
