"""How things show in a notebook."""

from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 40


def notebook_html(title: str, *parts: "str | pd.DataFrame") -> str:
    """A title over data frames and plain text. Users' names stay text."""
    blocks = "".join(_block(part) for part in parts)
    return f"<div><p><b>{escape(title)}</b></p>{blocks}</div>"


def _block(part: "str | pd.DataFrame") -> str:
    if isinstance(part, str):
        return f"<pre style='white-space: pre-wrap'>{escape(part)}</pre>"
    html: str = part.to_html(
        index=False, max_rows=_MOST_ROWS, na_rep="", float_format="{:.4g}".format
    )
    return html
