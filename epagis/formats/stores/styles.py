"""Tell our QGIS styles from a user's, which are never replaced."""

import hashlib
import re

_SEAL = re.compile(r"\n<!-- epagis (\w+) -->\n\Z")


def sealed(qml: str) -> str:
    """The style with a checksum at its end. QGIS drops it when a user saves over the style."""
    return f"{qml}\n<!-- epagis {_checksum(qml)} -->\n"


def is_ours(qml: str | None) -> bool:
    """Is the style exactly as epagis wrote it?"""
    seal = _SEAL.search(qml or "")
    return seal is not None and seal[1] == _checksum(seal.string[: seal.start()])


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
