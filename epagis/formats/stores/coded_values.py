"""The words that coded values stand for. With subtypes, one code means different things from row to row."""

from collections.abc import Callable, Mapping
from typing import NamedTuple
from xml.etree.ElementTree import fromstring

import numpy as np
import pandas as pd

from epagis.model.cells import TEXT, as_text
from epagis.model.schema import Domain


class Subtype(NamedTuple):
    """`domains` replace those of the fields themselves. None stands for one that has no codes, such as a range."""

    name: str | None
    domains: Mapping[str, Domain | None]


class Subtypes(NamedTuple):
    """The field that sorts a layer's features into kinds, and the kind for each of its codes."""

    field: str
    kinds: Mapping[str, Subtype]


def in_words(frame: pd.DataFrame, domains: Mapping[str, Domain], subtypes: Subtypes | None) -> pd.DataFrame:
    """The coded fields of a layer, as text. A value that its domain does not list stays as it is."""
    columns = {str(name).casefold(): name for name in frame.columns}  # Esri's names come in either letter case
    own = {columns[name.casefold()]: each for name, each in domains.items() if name.casefold() in columns}
    words = {name: _said(frame[name], domain.labels) for name, domain in own.items()}
    if subtypes and (field := columns.get(subtypes.field.casefold())):
        codes = _said(frame[field], {code: code for code in subtypes.kinds})
        for code, kind in subtypes.kinds.items():
            rows = (codes == code).to_numpy(bool, na_value=False)
            for name, domain in kind.domains.items():
                if (column := columns.get(name.casefold())) and (domain or column in words):
                    said = words[column] if column in words else as_text(frame[column]).copy()
                    said[rows] = _said(frame[column][rows], domain.labels if domain else {}).array
                    words[column] = said
        labels = dict(own[field].labels) if field in own else {}
        words[field] = _said(frame[field], labels | {code: k.name for code, k in subtypes.kinds.items() if k.name})
    return pd.DataFrame(words, frame.index)


def _said(values: pd.Series, labels: Mapping[str, str | None]) -> pd.Series:
    """Numbers are matched as numbers: the code 6 may be listed as 6.0, and 0.1 be stored in single precision."""
    positions, found = pd.factorize(values)
    texts = as_text(pd.Series(found))
    if values.dtype.kind in "iuf":
        key = np.float32 if values.dtype.kind == "f" else float
        numbers = pd.to_numeric(pd.Series(list(labels), dtype=object), errors="coerce")
        by_number = dict(zip(map(key, numbers), labels.values(), strict=True))
        said = [by_number.get(key(number)) for number in found]
    else:
        said = [labels.get(str(value)) or labels.get(text) for value, text in zip(found, texts, strict=True)]
    words = pd.array([word or text for word, text in zip(said, texts, strict=True)], TEXT)
    return pd.Series(words.take(positions, allow_fill=True), values.index)


def subtypes_in(definition: str, domain_named: Callable[[str], Domain | None]) -> Subtypes | None:
    """The subtypes in a geodatabase's XML definition of a feature class or a table."""
    root = fromstring(definition) if "SubtypeFieldName" in definition and "<!ENTITY" not in definition else None
    if root is None or not (field := root.findtext("{*}SubtypeFieldName")):
        return None
    kinds = {}
    for kind in root.iterfind("{*}Subtypes/{*}Subtype"):
        infos = kind.iterfind("{*}FieldInfos/{*}SubtypeFieldInfo")
        names = {each.findtext("{*}FieldName", ""): each.findtext("{*}DomainName") for each in infos}
        domains = {column: domain_named(name) for column, name in names.items() if name}
        kinds[kind.findtext("{*}SubtypeCode", "")] = Subtype(kind.findtext("{*}SubtypeName"), domains)
    return Subtypes(field, kinds)
