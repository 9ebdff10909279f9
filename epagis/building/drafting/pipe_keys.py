"""The keys of the section of the mains: their sizes and their roughness."""

from typing import Any

import numpy as np

from epagis.building.drafting import vocabulary as words
from epagis.building.drafting.choices import OTHERS, value_table
from epagis.building.drafting.sections import SectionWriter
from epagis.building.drafting.text import Line
from epagis.errors import counted


def write_pipes(writer: SectionWriter) -> None:
    fields, setting = writer.fields, writer.setting
    guesses = fields.size_fields()
    if first := writer.pick("diameter", guesses[0] if guesses else None):
        chain: list[dict[str, Any]] = []
        lacking = np.ones(len(fields.shapes), bool)
        for field in dict.fromkeys([first, *guesses]):
            numbers, text = fields.numbers(field, sizes=True), fields.text(field)
            unit = writer.choices.units.get("diameter") if field == first else None
            spec = writer.spec(field, unit or fields.size_unit(field), sizes=True)
            odd = fields.impossible_sizes(field, spec["unit"])
            filled = text.notna() & ~text.isin(map(str, numbers.blanks)) & ~(numbers.values <= 0)
            given = (filled & ~numbers.values.isin(odd)).to_numpy()
            if (given & lacking).any() or not chain:
                chain.append(spec | ({"blank": [*spec.get("blank", []), *odd]} if odd else {}))
                if odd:
                    listed = f"{', '.join(f'{size:g}' for size in odd[:8])} {spec['unit']}"
                    writer.section.doubts.append(f"In {field}, {listed} cannot be a size, and counts as missing.")
            lacking &= ~given
        default: Any = None
        if lacking.any():
            values = fields.numbers(first, sizes=True).values
            usual = values[(values > 0) & ~values.isin(chain[0].get("blank", []))].mode()
            default = f"{usual.iloc[0]:g} {chain[0]['unit']}" if len(usual) else setting.either("100 mm", "4 in")
            writer.section.placeholders["diameter"] = f"the size of {counted(lacking.sum(), 'features')}"
        for spec in reversed(chain):
            default = spec | ({} if default is None else {"default": default})
        unit = chain[0]["unit"]
        if unit == fields.unit(first, words.LENGTHS):
            reason = "the field states this unit"
        elif fields.standard_share(first, unit) >= 0.6:
            reason = "the unit was judged from the series of sizes"
        elif first in fields.called("inside"):
            reason = "these are inside diameters, and the unit is the one that makes them possible"
        else:
            reason = "few of these are trade sizes. They are taken to be inside diameters, but may be codes"
        writer.lines["diameter"] = Line(default, reason)
    else:
        _coded_sizes(writer)
    _roughness(writer)
    writer.status()


def _coded_sizes(writer: SectionWriter) -> None:
    """Sizes that are part of a code, or that the user has given to the keys of a catalogue."""
    fields, setting = writer.fields, writer.setting
    keyed = next(filter(fields.has_size_keys, fields.called("diameter")), None)
    field, sizes = (None if "diameter" in writer.chosen else fields.size_codes()) or (keyed, {})
    sizes = sizes | writer.choices.sizes(setting.either("mm", "in"))
    default = sizes.pop(OTHERS, None)
    if field and sizes:
        spec = {"field": field, "map": sizes}
        if others := int((~fields.text(field).isin(sizes)).sum()):
            if default is None:
                default = fields.text(field).map(sizes).mode().get(0, setting.either("150 mm", "6 in"))
                writer.section.placeholders["diameter"] = f"the size of {counted(others, 'features')}"
            spec["default"] = default
        writer.lines["diameter"] = Line(spec, "the sizes were read from these codes")
    else:
        writer.placeholder("diameter", default := default or setting.either("150 mm", "6 in"), "the size")
        if keyed:
            how = setting.advice("with a map", "in the tab Sizes")
            doubt = f"{keyed} seems to hold the keys of a catalogue, and not sizes. Give each key its size {how}."
            writer.section.doubts.append(doubt)
    if field and setting.choices and writer.chosen.get("diameter") is None:
        writer.section.tables["diameter"] = value_table(fields, field, sizes, default)


def _roughness(writer: SectionWriter) -> None:
    fields, darcy = writer.fields, writer.setting.darcy
    stated = fields.number_field("roughness")
    if stated:
        median = fields.numbers(stated).values.loc[lambda values: values > 0].median()
        stated = stated if (median < 10 if darcy else 40 <= median <= 160) else None
    material, chosen = writer.pick("material", fields.material_field()), writer.choices.roughnesses()
    usual = chosen.get(OTHERS, 0.1 if darcy else 110)
    spec: Any = None
    if material:
        kinds = sorted(fields.text(material).value_counts().index[:60])
        known: dict[str, float] = (
            {} if darcy else {kind: value for kind in kinds if (value := words.roughness_of(kind))}
        )
        known = known | {kind: value for kind, value in chosen.items() if kind != OTHERS}
        spec = {"field": material, "map": known, "default": usual} if known else chosen.get(OTHERS)
        if (others := [kind for kind in kinds if kind not in known]) and not darcy:
            writer.section.remarks.append(f"these materials take the default roughness: {', '.join(others)}")
        if writer.setting.choices:
            writer.section.tables["roughness"] = value_table(fields, material, known, usual if spec or darcy else 120)
    if field := writer.pick("roughness", stated):
        spec = writer.spec(field, zero=True) | {"default": spec or usual}
        writer.lines["roughness"] = Line(spec, "it must suit the head loss formula")
    elif spec:
        writer.lines["roughness"] = Line(spec, "typical values for mains in service" if not chosen else None)
    else:
        writer.placeholder("roughness", usual if darcy else 120, "the roughness")
