"""A page to print, as one file with no script and no link to anything outside it.

Each function gives a part of the page, and takes plain text, which it escapes. `write_page` joins the parts.
"""

from __future__ import annotations

import os
from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from io import BytesIO
from typing import TYPE_CHECKING, NewType

from epagis._version import __version__
from epagis.atomic import replacing
from epagis.printing import TextTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Html = NewType("Html", str)
WIDTH = 7.0  # inches between the margins, on A4 and on US Letter
_DOTS_PER_INCH = 170
_LONG_WORD = 16  # letters; a cell with a longer word may break within it
_KEPT_WHOLE = 14  # rows; a longer table may go on over the page, under its headings
_NARROW = 6  # columns; such a table has room to keep each short cell on one line
_WIDE = 9  # columns; a wider table has smaller type


def heading(text: str, level: int = 2, *, anchor: str = "", new_page: bool = False) -> Html:
    """Level 2 opens a chapter, and level 3 a part of one."""
    marks = (f' id="{escape(anchor)}"' if anchor else "") + (' class="new-page"' if new_page else "")
    return Html(f"<h{level}{marks}>{escape(text)}</h{level}>")


def paragraph(text: str, kind: str = "") -> Html:
    """The `kind` may be "note" for small print, or "good" or "bad" for a verdict in a box."""
    return Html(f'<p class="{escape(kind)}">{escape(text)}</p>' if text else "")


def bullets(items: Iterable[str]) -> Html:
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    return Html(f"<ul>{listed}</ul>" if listed else "")


def contents(titles: Mapping[str, str]) -> Html:
    """Links to headings, from their titles by their anchors."""
    links = (f'<li><a href="#{escape(anchor)}">{escape(title)}</a></li>' for anchor, title in titles.items())
    return Html(f'<ul class="contents">{"".join(links)}</ul>')


def facts(named: Mapping[str, str]) -> Html:
    """Names and facts in two columns. A name with no fact is left out, and a fact may have several lines."""
    rows = (f"<tr><th>{escape(name)}</th>{_cell('td', fact)}</tr>" for name, fact in named.items() if fact)
    return Html(f'<table class="facts whole"><tbody>{"".join(rows)}</tbody></table>')


def table(text: TextTable, caption: str = "", *, marks: Mapping[tuple[int, int], str] | None = None) -> Html:
    """A table whose headings repeat on each page.

    `marks` gives some cells a kind, by their row and column in `text.rows`: "good", "bad", or "words" for a cell that
    is no number.
    """
    kinds, lines = marks or {}, []
    for row, cells in enumerate(text.rows):
        looks = [kinds.get((row, n), "") for n in range(len(cells))]
        looks = [look if n < text.left or "words" in look else f"{look} number" for n, look in enumerate(looks)]
        if row and len(cells) <= _NARROW:
            looks = [
                f"{look} unbroken" if len(cell) <= _LONG_WORD else look for cell, look in zip(cells, looks, strict=True)
            ]
        shown = (_cell("td" if row else "th", cell, look) for cell, look in zip(cells, looks, strict=True))
        lines.append(f"<tr>{''.join(shown)}</tr>")
    traits = {"whole": len(lines) <= _KEPT_WHOLE, "wide": len(text.rows[0]) > _WIDE}
    title = f"<caption>{escape(caption)}</caption>" if caption else ""
    return Html(
        f'<table class="{" ".join(name for name, applies in traits.items() if applies)}">{title}'
        f"<thead>{lines[0]}</thead><tbody>{''.join(lines[1:])}</tbody></table>"
    )


def _cell(tag: str, text: str, look: str = "") -> str:
    if max(map(len, text.split()), default=0) > _LONG_WORD:
        look += " long"
    elif "-" in text and len(text.split()) == 1:  # an ID, which a browser would break at its hyphen
        look += " unbroken"
    return f'<{tag} class="{look.strip()}">{escape(text)}</{tag}>' if look else f"<{tag}>{escape(text)}</{tag}>"


def picture(figure: Figure, caption: str = "", *, vector: bool = False, whole: bool = False) -> Html:
    """A matplotlib figure with all that sticks out of it, shrunk to fit the page if it must be.

    Make the figure `WIDTH` wide. A `vector` picture stays sharp, but is large and slow if it has many features.
    It is quicker to take a figure `whole`, if nothing sticks out of it.
    """
    kind, media = ("svg", "svg+xml") if vector else ("png", "png")
    options = {"metadata": {"Date": None}} if vector else {"pil_kwargs": {"compress_level": 3}}
    stored = BytesIO()
    figure.savefig(
        stored, format=kind, dpi=_DOTS_PER_INCH, bbox_inches=None if whole else "tight", facecolor="white", **options
    )
    inches = "" if vector else f' style="width:{int.from_bytes(stored.getvalue()[16:20]) / _DOTS_PER_INCH:.2f}in"'
    source = f"data:image/{media};base64,{b64encode(stored.getvalue()).decode()}"
    words = f"<figcaption>{escape(caption)}</figcaption>" if caption else ""
    return Html(f'<figure><img alt="{escape(caption)}"{inches} src="{source}">{words}</figure>')


def together(*parts: Html, new_page: bool = False) -> Html:
    """Parts that stay on one page, if they fit on one."""
    return Html(f'<section class="whole{" new-page" if new_page else ""}">{"".join(parts)}</section>')


def write_page(path: str | os.PathLike[str], title: str, parts: Iterable[Html], subtitle: Sequence[str] = ()) -> None:
    """Write the parts under a title and the lines of a subtitle. Each printed page has the title and its number."""
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    footer = "".join(f"\\{ord(letter):06x}" for letter in title[:90])  # as escapes, so that no text can end the style
    lines = "".join(f"<p>{escape(line)}</p>" for line in subtitle if line)
    body = "\n".join(parts)
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta name="generator" content="epagis {__version__}"><link rel="icon" href="data:,">'
        f'<title>{escape(title)}</title><style>{style}@page {{ @bottom-left {{ content: "{footer}"; }} }}</style>'
        f"</head>\n<body><header><h1>{escape(title)}</h1>{lines}</header>\n{body}\n</body></html>\n"
    )
    with replacing(path) as scratch:
        scratch.write_bytes(page.encode("utf-8", "replace"))
