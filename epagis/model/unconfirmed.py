"""The mark of values that a calibration changed and could not confirm.

It is a line of the title, which every format keeps. A scenario has no title, and keeps it in its note.
"""

import re
from collections.abc import Collection, Iterable, Sequence

from epagis.errors import some_of

_MARK = "Not confirmed by calibration: "
_MARKED = re.compile(f"{_MARK}(.*?)\\.?(?= {_MARK}|\\s*$)", re.MULTILINE)


def unconfirmed_in(text: str) -> list[str]:
    """What a title or a note marks, each such as `roughness of 'AC', 'CI'`."""
    return _MARKED.findall(text)


def with_marks(text: str, marks: Iterable[str], between: str = "\n") -> str:
    """A title or a note with those of the marks that it lacks."""
    known = unconfirmed_in(text)
    added = [f"{_MARK}{mark}." for mark in dict.fromkeys(marks) if mark not in known]
    return between.join([text.rstrip(), *added]).lstrip() if added else text


def title_after_fit(title: str, kind: str, doubtful: Sequence[str], confirmed: Collection[str]) -> str:
    """The title once groups of one kind are fitted. An earlier mark goes when all that it names is confirmed."""

    def is_settled(mark: str) -> bool:
        named = re.fullmatch(f"{kind} of '(.*)'", mark)
        return named is not None and all(group in confirmed for group in named[1].split("', '"))

    lines = [line for line in title.split("\n") if not any(map(is_settled, unconfirmed_in(line)))]
    return with_marks("\n".join(lines), [f"{kind} of {some_of(doubtful)}"] if doubtful else [])


def unconfirmed_warning(title: str) -> str | None:
    if not (marks := unconfirmed_in(title)):
        return None
    return (
        f"This model holds fitted values that its calibration did not confirm: {'; '.join(marks)}. Results that "
        "depend on them may be wrong. Calibrate again with better data."
    )
