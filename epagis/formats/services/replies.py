"""A server's reply, and the fault that it reports. ArcGIS and WFS often report one with the status 200."""

import html
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple
from xml.etree.ElementTree import Element, fromstring
from xml.parsers.expat import ExpatError, ParserCreate

_EXCEPTION_REPORT = re.compile(rb"<(\w+:)?(Service)?ExceptionReport\b")
_JSON_MESSAGES = ("message", "description", "title", "detail", "details")


class Refusal(NamedTuple):
    """`code` is an HTTP status, or ArcGIS's like number."""

    code: int
    message: str


@dataclass
class Reply:
    url: str
    status: int
    reason: str
    headers: Mapping[str, str]
    body: bytes

    @cached_property
    def json(self) -> dict[str, Any] | None:
        """None unless the body is one whole JSON object."""
        try:
            found = json.loads(self.body)
        except (ValueError, RecursionError):
            return None
        return found if isinstance(found, dict) else None

    @cached_property
    def xml(self) -> Element | None:
        return None if self.xml_root is None else fromstring(self.body)

    @cached_property
    def xml_root(self) -> Element | None:
        """The outermost element alone, which is far quicker. None unless the body is one whole XML document."""
        parser, found = ParserCreate(namespace_separator="}"), []

        def take_first(name: str, attributes: dict[str, str]) -> None:
            found.append(Element(name.rpartition("}")[2], attributes))
            parser.StartElementHandler = None

        def refuse(*_: object) -> None:
            raise ValueError("entities can expand without end")

        parser.StartElementHandler, parser.EntityDeclHandler = take_first, refuse
        with suppress(ExpatError, LookupError, ValueError):
            parser.Parse(self.body, True)
            return found[0]
        return None

    def is_whole(self, form: Literal["json", "xml"]) -> bool:
        return (self.json if form == "json" else self.xml_root) is not None and not self.is_web_page

    @property
    def is_web_page(self) -> bool:
        return re.match(rb"(?i)\W*<(!doctype html|html)", self.body[:200]) is not None

    def refusal(self) -> Refusal | None:
        if self.json is not None and (error := self.json.get("error")):
            error = error if isinstance(error, dict) else {"message": error}
            code = error.get("code")
            return Refusal(code if isinstance(code, int) else max(self.status, 400), _sentences(error))
        if self.status >= 300 or _EXCEPTION_REPORT.search(self.body[:1000]):
            return Refusal(max(self.status, 400), self.text or self.reason)
        return None

    @property
    def text(self) -> str:
        """What a person would read in the body."""
        if self.json is not None:
            return _sentences(self.json)
        markup = re.sub(r"(?is)<(script|style)\b.*?</\1>|<!\[CDATA\[|\]\]>", " ", self.body.decode(errors="replace"))
        return html.unescape(re.sub(r"<[^<>]*>", " ", markup)).strip()


def _sentences(error: Mapping[str, Any]) -> str:
    parts = [error.get(key) for key in _JSON_MESSAGES]
    flat = (each for part in parts for each in (part if isinstance(part, list) else [part]))
    return ". ".join(dict.fromkeys(str(each).strip().rstrip(".") for each in flat if each))
