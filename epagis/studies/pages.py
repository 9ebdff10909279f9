"""The parts that the printed pages of several studies have."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from epagis.maps import printed
from epagis.maps.caption import labelled
from epagis.maps.drawing import AUTO, Drawing
from epagis.maps.pictures.map import draw_map, figure_size
from epagis.studies.answer import Answer


def page_title(answer: Answer) -> str:
    """The study and its model, such as `Water balance of town`."""
    return " of ".join(filter(None, map(answer.conditions.get, ("study", "model"))))


def what_was_run(answer: Answer) -> dict[str, str]:
    """The conditions by their labels, without the study, which the title names."""
    return labelled(answer.conditions | {"study": ""})


def map_picture(drawing: Drawing, longest_side: float | None = None, *, nodes: str | None = None) -> printed.Html:
    """A map in the shape of its network. `longest_side` is in inches, and `nodes` colours the junctions."""
    size = np.array(figure_size(drawing))
    figure = Figure(tuple(longest_side * size / size.max() if longest_side else size))
    draw_map(figure.add_axes((0, 0, 1, 1)), drawing, nodes, AUTO)
    return printed.picture(figure)


def caution_chapter(lines: Sequence[str]) -> list[printed.Html]:
    """A heading and a list, or nothing if there are no cautions."""
    return [printed.heading("Cautions"), printed.bullets(lines)] if lines else []
