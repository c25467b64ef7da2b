"""How things show in a notebook."""

from html import escape
from typing import Any


def notebook_html(title: str, *parts: Any) -> str:
    """A title over data frames and plain text. Users' names stay text."""
    blocks = [
        f"<pre style='white-space: pre-wrap'>{escape(part)}</pre>"
        if isinstance(part, str)
        else part.to_html(index=False, max_rows=40, na_rep="", float_format="{:.4g}".format)
        for part in parts
    ]
    return f"<div><p><b>{escape(title)}</b></p>{''.join(blocks)}</div>"
