"""HTML for notebooks. Text and background colours are inherited, so that any theme suits."""

import html
from collections.abc import Sequence

# Mid-tones that show on white and on black. The words carry the verdict; these only mark its edge.
_GOOD, _BAD = "#2e9e5b", "#e5484d"


def text(words: object) -> str:
    """Words that stay words: neither markup nor, for front ends that typeset between dollar signs, mathematics."""
    return html.escape(str(words)).replace("$", "<span>$</span>")


def block(*parts: str) -> str:
    """The outermost element."""
    return f'<div class="tex2jax_ignore mathjax_ignore" style="max-width:60em;line-height:1.4">{"".join(parts)}</div>'


def aside(words: str) -> str:
    """A line of lesser weight."""
    return f'<div style="opacity:0.75;font-size:0.92em;margin:0.25em 0">{text(words)}</div>' if words else ""


def verdict(headline: str, detail: str, problems: Sequence[str], notes: Sequence[str]) -> str:
    """A report, with a coloured edge."""
    items = "".join(f"<li>{text(problem)}</li>" for problem in problems)
    return (
        f'<div style="border-left:4px solid {_BAD if problems else _GOOD};padding:0.15em 0.7em;margin:0.4em 0">'
        f"<strong>{text(headline)}</strong> {text(detail)}"
        + (f'<ul style="margin:0.2em 0">{items}</ul>' if items else "")
        + "".join(aside(f"Note: {note}") for note in notes)
        + "</div>"
    )


def table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A table whose rows each begin with their name."""
    style = 'style="text-align:right;padding:0.15em 0.6em"'
    head = "".join(f"<th {style}>{text(column)}</th>" for column in ["", *columns])
    body = "".join(
        f"<tr><th {style}>{text(name)}</th>{''.join(f'<td {style}>{text(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in rows
    )
    return (
        '<div style="overflow-x:auto"><table style="color:inherit;font-size:0.92em">'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )
