"""The words under a picture: its conditions, its summary and its cautions."""

import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.offsetbox import AnchoredOffsetbox, HPacker, TextArea, VPacker

from epagis.maps.caption import Caption, labelled
from epagis.maps.scales import INK, MUTED, RED
from epagis.printing import as_columns

_MOST_CAUTIONS = 6
_LINE = 105  # characters


def write_caption(ax: Axes, caption: Caption, warnings: Sequence[str]) -> None:
    """Write a caption under a map, with the first of its cautions and of the `warnings` of its run."""
    told = list(dict.fromkeys([*(each.message for each in caption.cautions), *warnings]))
    more = max(len(told) + caption.caution_count - len(caption.cautions) - _MOST_CAUTIONS, 0)
    cautions = "\n".join([*told[:_MOST_CAUTIONS], *([f"and {more:,} more"] if more else [])])
    facts = [
        (name, text, INK) for part in (labelled(caption.conditions), caption.summary) for name, text in part.items()
    ]
    names, texts = [], []
    for name, text, colour in [*facts, ("Cautions", cautions, RED)]:
        for number, line in enumerate(line for each in text.splitlines() for line in textwrap.wrap(each, _LINE)):
            names.append(_line(" " if number else name, MUTED))
            texts.append(_line(line, colour))
    columns = [VPacker(children=lines, align="left", sep=3) for lines in (names, texts)]  # type: ignore[arg-type]
    tables = [_line(as_columns(table.rows, left=table.left), INK, "monospace") for table in caption.tables]
    whole = VPacker(children=[HPacker(children=[*columns], align="top", sep=12), *tables], align="left", sep=10)
    ax.add_artist(
        AnchoredOffsetbox(
            "upper left", child=whole, frameon=False, pad=0, bbox_to_anchor=(0, -0.03), bbox_transform=ax.transAxes
        )
    )


def _line(text: str, colour: str, family: str = "sans-serif") -> TextArea:
    return TextArea(text, textprops={"color": colour, "fontsize": 9, "family": family, "parse_math": False})
