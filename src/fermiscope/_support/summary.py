"""Rows of text as aligned columns for a terminal, and as a table for a notebook."""

import html
from collections.abc import Sequence

Table = Sequence[Sequence[str]]


def as_text(title: str, *tables: Table) -> str:
    """Control characters are spelled out, so that a name cannot steer the terminal."""
    blocks = []
    for table in filter(None, tables):
        rows = [list(map(_printable, row)) for row in table]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)) for row in rows)
        blocks.append("\n".join(f"  {line}".rstrip() for line in lines))
    return f"{_printable(title)}\n" + "\n\n".join(blocks)


def as_html(title: str, *tables: Table) -> str:
    """A notebook would read text between dollar signs as a formula, unless told not to."""
    parts = [f"<strong>{html.escape(title)}</strong>"]
    for table in filter(None, tables):
        cell = '<td style="text-align: left">{}</td>'
        rows = ("".join(cell.format(html.escape(text)) for text in row) for row in table)
        parts.append(f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
