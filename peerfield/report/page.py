"""A report as one self-contained HTML page, and tables as text."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOTS_PER_INCH = 130
_MOST_PRINTED_ROWS = 40


@dataclass
class Section:
    title: str
    text: Sequence[str] = ()
    """Paragraphs, of which the empty ones are left out."""
    figure: "Figure | None" = None
    table: pd.DataFrame | None = None
    code: str = ""


@dataclass
class Page:
    title: str
    subtitle: str = ""
    findings: Sequence[str] = ()
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = ()

    def html(self) -> str:
        loader = jinja2.FileSystemLoader(Path(__file__).parent)
        templates = jinja2.Environment(loader=loader, autoescape=True)
        templates.filters.update(image=_data_url, cell=cell_text)
        return templates.get_template("report.html").render(page=self)


def _data_url(figure: "Figure") -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def cell_text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None:
        return ""
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return ""
    if 1000 <= abs(value) <= 1e12:  # Dates and head counts are read in full.
        return f"{value:.2f}".rstrip("0").rstrip(".")
    return f"{value:.5g}"


def table_text(table: pd.DataFrame) -> str:
    """Aligned columns for a terminal: text to the left, numbers to the right."""
    columns = []
    for name in table:
        values = table[name].head(_MOST_PRINTED_ROWS).tolist()
        cells = [str(name), *map(cell_text, values)]
        width = max(map(len, cells))
        align = str.rjust if table[name].dtype.kind in "fi" else str.ljust
        columns.append([align(cell, width) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if len(table) > _MOST_PRINTED_ROWS:
        lines.append(f"... and {len(table) - _MOST_PRINTED_ROWS} more rows")
    return "\n".join(lines)
