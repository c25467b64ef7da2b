"""A report as one self-contained HTML page, and tables as text."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd


@dataclass
class Section:
    title: str
    text: Sequence[str] = ()
    figure: Any = None
    table: pd.DataFrame | None = None
    code: str = ""


@dataclass
class Page:
    title: str
    subtitle: str = ""
    findings: Sequence[str] = ()
    warnings: Sequence[str] = ()
    sections: list[Section] = field(default_factory=list)

    def html(self) -> str:
        templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True
        )
        templates.filters.update(image=_image_address, cell=cell_text)
        return templates.get_template("report.html").render(page=self)


def _image_address(figure: Any) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def cell_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return (
            f"{value:.5g}"
            if abs(value) < 1000 or abs(value) > 1e12
            else f"{value:.2f}".rstrip("0").rstrip(".")
        )
    return str(value)


def table_text(table: pd.DataFrame, most_rows: int = 40) -> str:
    """Aligned columns for a terminal: text to the left, numbers to the right."""
    columns = []
    for name in table:
        cells = [str(name), *map(cell_text, table[name].head(most_rows).tolist())]
        align = str.rjust if table[name].dtype.kind in "fi" else str.ljust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if len(table) > most_rows:
        lines.append(f"... and {len(table) - most_rows} more rows")
    return "\n".join(lines)
