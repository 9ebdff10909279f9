"""XML as text. Every run in place writes some fifty styles, and a tree of objects takes several times as long."""

import re
from typing import NewType

Xml = NewType("Xml", str)
_UNFIT = (*range(9), 11, 12, *range(14, 32), *range(0xD800, 0xE000), 0xFFFE, 0xFFFF)  # XML cannot hold these
_ESCAPES = dict.fromkeys(_UNFIT, "\ufffd") | {ord(mark): f"&#{ord(mark)};" for mark in "\t\n\r"}
_ESCAPES |= str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"})
_TO_ESCAPE = re.compile(f"[{re.escape(''.join(map(chr, _ESCAPES)))}]")


def _escaped(value: object) -> str:
    text = str(value)
    return text.translate(_ESCAPES) if _TO_ESCAPE.search(text) else text


def element(tag: str, /, *children: Xml, **attributes: object) -> Xml:
    """An element, with its attributes as text."""
    listed = "".join([f' {name}="{_escaped(value)}"' for name, value in attributes.items()])
    return Xml(f"<{tag}{listed}>{''.join(children)}</{tag}>" if children else f"<{tag}{listed}/>")


def text_element(tag: str, text: object, /, **attributes: object) -> Xml:
    """An element that holds only text."""
    return element(tag, Xml(_escaped(text)), **attributes)


def option(value: object, **name: str) -> Xml:
    """A value as QGIS stores its settings: a dict, a list, a flag or text."""
    if isinstance(value, dict):
        return element("Option", *(option(inner, name=key) for key, inner in value.items()), type="Map", **name)
    if isinstance(value, list):
        return element("Option", *map(option, value), type="List", **name)
    if isinstance(value, bool):
        return element("Option", type="bool", value=str(value).lower(), **name)
    return element("Option", type="QString", value=value, **name)
