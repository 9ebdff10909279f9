"""A town of 400 junctions in five zones, with 13 pumps and a week of operation."""

import numpy as np

_PUMPS = (3, 3, 3, 2, 2)  # in each zone's station
_ROWS, _COLUMNS = 8, 10
_DAY = (
    *(0.5, 0.4, 0.4, 0.4, 0.5, 0.8, 1.3, 1.6, 1.4, 1.2, 1.1, 1.1),
    *(1.2, 1.1, 1.0, 1.0, 1.1, 1.3, 1.5, 1.4, 1.2, 1.0, 0.8, 0.6),
)
_PERIODS = 10  # of the tariff, in a day


def pumped_town(operation: str) -> str:
    """The text of its INP file. The pumps follow the tanks by 26 "controls", or by 260 "rules" that know the tariff."""
    random = np.random.default_rng(1)
    parts: dict[str, list[str]] = {
        "RESERVOIRS": ["R 20"],
        "PATTERNS": [f"1 {factor}" for factor in _DAY],
        "TIMES": ["DURATION 168", "HYDRAULIC TIMESTEP 0:15", "REPORT TIMESTEP 1:00"],
        "OPTIONS": ["UNITS LPS"],
    }
    for name in ("JUNCTIONS", "TANKS", "PIPES", "PUMPS", "CURVES", "CONTROLS", "RULES"):
        parts[name] = []
    for zone, pump_count in enumerate(_PUMPS):
        ground = 10 if zone == 0 else 40 + 5 * zone
        _add_streets(parts, zone, ground, random)
        parts["TANKS"].append(f"T{zone} {ground + 45} 3 0 7 {20 if zone == 0 else 11} 0")
        parts["PIPES"].append(f"PT{zone} J{zone}_{_COLUMNS - 1} T{zone} 100 400 120")
        parts["CURVES"].append(f"C{zone} {90 if zone == 0 else 20} 50")
        for number in range(pump_count):
            pump, on, off = f"U{zone}_{number}", 4.0 - number, 6.0 - 0.7 * number
            parts["PUMPS"].append(f"{pump} {f'J0_{2 * zone}' if zone else 'R'} J{zone}_0 HEAD C{zone}")
            if operation == "controls":
                parts["CONTROLS"] += [f"LINK {pump} OPEN IF NODE T{zone} BELOW {on}"]
                parts["CONTROLS"] += [f"LINK {pump} CLOSED IF NODE T{zone} ABOVE {off}"]
            else:
                parts["RULES"] += _rules(pump, f"T{zone}", on, off)
    return "".join(f"[{name}]\n" + "\n".join(lines) + "\n" for name, lines in parts.items())


def _add_streets(parts: dict[str, list[str]], zone: int, ground: float, random: np.random.Generator) -> None:
    """A main along the first row, streets down from it, and some cross streets."""
    for node in range(_ROWS * _COLUMNS):
        parts["JUNCTIONS"].append(f"J{zone}_{node} {ground + random.uniform(0, 10):.1f} {random.uniform(0.1, 0.5):.2f}")
        row, column = divmod(node, _COLUMNS)
        neighbours = [node - _COLUMNS] * (row > 0) + [node - 1] * (column > 0 and (row == 0 or random.random() < 0.15))
        for other in neighbours:
            size = f"{random.uniform(80, 250):.0f} {150 if row else 400} 120"
            parts["PIPES"].append(f"P{zone}_{other}_{node} J{zone}_{other} J{zone}_{node} {size}")


def _rules(pump: str, tank: str, on: float, off: float) -> list[str]:
    rules = []
    for period in range(_PERIODS):
        begin, end, dear = 24 * period / _PERIODS, 24 * (period + 1) / _PERIODS - 0.001, 0.1 * min(period, 9 - period)
        for test, status in ((f"BELOW {on - dear:.2f}", "OPEN"), (f"ABOVE {off - dear:.2f}", "CLOSED")):
            rules.append(
                f"RULE {pump}_{period}_{status}\nIF SYSTEM CLOCKTIME >= {begin:.3f}\nAND SYSTEM CLOCKTIME < {end:.3f}\n"
                f"AND TANK {tank} LEVEL {test}\nTHEN PUMP {pump} STATUS IS {status}"
            )
    return rules
