"""Reads legends as a person would."""

import math
import re


def holds(label, value):
    """Whether a value belongs under a label such as `Pressure < 20 m`, `20 – 30` or `≥ 80`."""
    edges = [
        float(number)
        for number in re.findall(r"(?:^| )(-?[\d.]+)(?= |$)", label.replace("−", "-").replace("ft/1000 ft", ""))
    ]
    if not edges or math.isnan(value):
        return label == "No value" and math.isnan(value)
    low, high = [-math.inf, edges[0]] if "<" in label else [edges[0], math.inf] if "≥" in label else edges
    return low <= value < high


def colour_for(legend, value):
    """The colour of the one entry that holds the value."""
    (colour,) = (colour for label, colour in legend.items() if holds(label, value))
    return colour


def pixel(image, x, y):
    return "#" + bytes(image.convert("RGB").getpixel((int(x), int(y)))).hex()
