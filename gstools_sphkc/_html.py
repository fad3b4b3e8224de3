"""Tables for notebooks."""

from collections.abc import Sequence
from html import escape


def html_table(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return a table of plain text, which the notebook styles."""

    def line(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    # These classes keep notebooks from reading the text between two dollars as a formula.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        + f"<caption>{escape(caption)}</caption>" * bool(caption)
        + f"<thead>{line(header, 'th')}</thead>" * bool(header)
        + f"<tbody>{''.join(line(row, 'td') for row in rows)}</tbody></table>"
    )
