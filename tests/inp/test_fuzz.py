"""Whatever a file holds, reading it gives a Network or an EpagisError."""

import random
import re

import pytest

import epagis
from kit.inp_files import EVERYTHING, saved
from kit.stored_layers import read_quietly

ODD_FIELDS = [
    *(
        "",
        "*",
        '"',
        '""',
        '"a b"',
        "“",
        ";",
        "[",
        "]",
        "[END]",
        "[PIPES]",
        "[RULES]",
        "\0",
        "\x1a",
        "\u00a0",
        "é",
        "\n",
    ),
    *(
        "0",
        "-1",
        "1",
        "1e400",
        "-1e308",
        "1e-320",
        "nan",
        "inf",
        "1,5",
        "1,200",
        "9" * 40,
        "1:2:3:4",
        "25:61",
        "x" * 2000,
    ),
]
FIELDS = sorted(set(EVERYTHING.split()))


def mutated(text, chance, changes):
    """The text with some fields or lines replaced, added, dropped or moved."""
    lines = text.splitlines()
    for _ in range(changes):
        row = chance.randrange(len(lines))
        fields = re.findall(r"\S+", lines[row])
        at, field = chance.randint(0, len(fields)), chance.choice(chance.choice([ODD_FIELDS, FIELDS]))
        match chance.randrange(7):
            case 0 | 1:
                fields[at : at + 1] = [field]
            case 2:
                fields.insert(at, field)
            case 3:
                del fields[at : at + 1]
            case 4:
                del fields[at:]
            case 5:
                fields = chance.choice(lines).split()
            case 6:
                fields[at : at + 1] = [word[: chance.randint(1, 6)].lower() for word in fields[at : at + 1]]
        lines[row] = " ".join(fields)
    return "\n".join(lines)


@pytest.mark.parametrize("seed", range(30))
def test_a_damaged_file_gives_a_network_or_a_clear_error(tmp_path, seed):
    chance = random.Random(seed)
    data = mutated(EVERYTHING, chance, chance.choice([1, 3, 30, 200])).encode(chance.choice(["utf-8", "utf-16"]))
    try:
        network = read_quietly(saved(tmp_path, data[: chance.choice([None, None, chance.randrange(len(data))])]))
    except epagis.DataError as error:
        assert "model.inp" in str(error)
    else:
        assert isinstance(network, epagis.Network)


@pytest.mark.parametrize("seed", range(5))
def test_random_bytes_are_refused(tmp_path, seed):
    with pytest.raises(epagis.DataError, match=r"model\.inp"):
        epagis.read(saved(tmp_path, random.Random(seed).randbytes(10 ** (seed + 1))))
