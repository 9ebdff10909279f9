"""A draft judges by values and shapes, tests its guesses, and says what it did not understand."""

import numpy as np
import pytest

import epagis
from kit.drafts import along, drafted, save, street, told
from kit.sketches import ORIGIN, lines, points

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("field", "sizes", "expected", "doubt"),
    [
        ("Diameter_m", [200, 150, 100, 80, 50], [200, 150, 100, 80, 50], None),
        ("diam_mm", [0.2, 0.15, 0.1, 0.1, 0.1], [200, 150, 100, 100, 100], None),
        ("diameter", [97, 141, 55, 198, 79], [97, 141, 55, 198, 79], None),
        ("diameter", [100, 100, 150, 200, 150200], [100, 100, 150, 200, 100], "150200 mm cannot be a size"),
        ("diameter", [19, 22, 23, 24, 107], [150] * 5, "keys of a catalogue"),
        ("diameter", [5, 6, 7, 8, 9], [150] * 5, "keys of a catalogue"),
        ("cod_diam", [1, 2, 3, 4, 4], [150] * 5, "keys of a catalogue"),
        ("diameter", [10026, 10028, 10040, 10040, 10040], [150] * 5, "keys of a catalogue"),
    ],
)
def test_sizes_must_be_possible(tmp_path, field, sizes, expected, doubt):
    save(tmp_path, "mains", lines(street(5), **{field: sizes}))
    made, _, network = drafted(tmp_path)
    assert network.pipes["diameter"].tolist() == expected
    assert told(made, "CHECK", doubt) if doubt else not told(made, "CHECK")


def test_layers_in_an_unknown_language_are_known_by_their_values(tmp_path):
    random = np.random.default_rng(1)
    save(tmp_path, "hat", lines(street(10), cap=[100, 150] * 5, malzeme="PVC"))
    save(tmp_path, "cukur", lines(street(10, y=1), genislik=[60, 80] * 5))
    homes = {n: (10 * n, 12 if n % 2 else -12) for n in range(100)}
    save(tmp_path, "evler", points(homes, kapi=range(100), kat=random.integers(1, 9, 100)))
    xy = np.array([(x, y) for x in range(-100, 1200, 50) for y in (-200, -100, 100, 200)])
    heights = {"aci": random.uniform(0, 360, len(xy)), "dogu": xy[:, 0] + 0.5, "rakim": 300.25 - xy[:, 0] / 20}
    save(tmp_path, "noktalar", points(dict(enumerate(xy)), **heights))
    save(tmp_path, "depo", points({0: (0, 0)}, hacim=[500], taban=[331.4]))
    made, _, network = drafted(tmp_path)
    roles = {each.name: each.role for each in made.layers}
    assert roles == {"hat": "pipes", "cukur": None, "evler": "demands", "noktalar": "elevations", "depo": "tanks"}
    east = network.junctions.geometry.x - ORIGIN[0]
    assert network.junctions["elevation"].tolist() == pytest.approx((300.25 - east / 20).tolist())
    tank = network.tanks.iloc[0]
    assert tank["elevation"] == 331.4
    assert np.pi / 4 * tank["diameter"] ** 2 * tank["maximum_level"] == pytest.approx(500, abs=0.1)
    assert all(told(made, name, "by its values alone") for name in ("evler", "noktalar", "depo"))


def test_contours_with_unknown_names(tmp_path):
    save(tmp_path, "mains", lines(street(1), DN=100))
    save(tmp_path, "egriler", lines({x: [(x, -50), (x, 50)] for x in range(-100, 400, 100)}, deger=range(105, 130, 5)))
    assert sorted(drafted(tmp_path)[2].junctions["elevation"]) == pytest.approx([110, 115])


def test_what_was_not_used_or_understood_is_listed(tmp_path):
    save(tmp_path, "mains", lines(street(4), DN=100, Status=["Rad", "Rad", "Rad", "Plan"], vrsta=list("aabb")))
    save(tmp_path, "pumps", points({0: (50, 0)}, protok=[12.5]))
    (tmp_path / "bills.csv").write_text("account,use\n1,5\n")
    (tmp_path / "plan.dwg").write_text("AC1032")
    made = drafted(tmp_path)[0]
    assert told(made, "Status", "'Rad' (3), 'Plan' (1)")
    assert told(made, "Not used", "bills.csv", "plan.dwg")
    assert all(
        any(name in line for line in made.text.splitlines() if "may matter" in line) for name in ("vrsta", "protok")
    )
    wanted = made.report[made.report.index("For a believable run, supply:") + 1 :]
    assert [line.split(":")[0] for line in wanted] == [
        "1. A source",
        "2. The ground",
        "3. The demand",
        "4. Pumps",
        "5. Pipes",
    ]


@pytest.mark.parametrize(("kind", "closed"), [("Washout", 0), ("Air valve", 0), ("Curb stop", 0), ("Tahliye", 1)])
def test_a_closed_valve_that_is_no_main_valve_is_left_out_or_queried(tmp_path, kind, closed):
    save(tmp_path, "mains", lines(street(2), DN=100))
    save(tmp_path, "sources", points({0: (0, 0)}, head=[60]))
    valves = points({n: (30 + 40 * n, 0) for n in range(3)}, type=["Gate", kind, "Gate"], shut=[0, 1, 0])
    save(tmp_path, "valves", valves)
    made, _, network = drafted(tmp_path)
    assert (network.pipes["status"] == "CLOSED").sum() == closed
    assert told(made, kind, "washouts") == told(made, "Closed valves cut 6") == bool(closed)


def test_top_water_levels_and_duties_are_used_and_tested(tmp_path):
    save(tmp_path, "mains", lines(street(2), DN=100))
    save(tmp_path, "reservoirs", points(along(1), twl_m=[52.5], capacity_kl=[900]))
    save(tmp_path, "pumps", points({0: (50, 0), 1: (150, 0)}, name=["fit", "unfit"], flow_ls=[20, 60], head_m=[75, 75]))
    made, _, network = drafted(tmp_path)
    assert (network.tanks["elevation"] + network.tanks["maximum_level"]).tolist() == [52.5]
    assert network.curves[["dc_x", "dc_y"]].to_numpy().tolist() == [[20, 75], [60, 75]]
    assert told(made, "1 pump ('unfit')", "5 m/s")  # 60 L/s in 100 mm is 7.6 m/s


def test_a_demand_that_no_main_could_carry_is_queried(tmp_path):
    save(tmp_path, "mains", lines(street(1), DN=100))
    save(tmp_path, "sources", points(along(1), head=[60]))
    save(tmp_path, "nodes", points({0: (100, 0)}, demand=[400], elevation=[90]))
    made = drafted(tmp_path)[0]
    assert told(made, "The demand is more than")
    assert told(made, "above every source")


def mixed_layer(folder, source, **fields):
    save(folder, "mains", lines(street(3), DN=100))
    places = points({n: (100 * n, 0) for n in range(4)}, Art=[source, "Knoten", "Knoten", "Hochbehälter"], **fields)
    save(folder, "anlagen", places)
    return drafted(folder)


def test_tanks_in_a_mixed_layer_keep_their_elevation_and_unused_numbers_are_listed(tmp_path):
    made, _, network = mixed_layer(
        tmp_path, "Quelle", Gelaendehoehe=[90, 50, 52, 81.5], Messwert=[None, 3.5, 4.5, None]
    )
    assert network.tanks["elevation"].tolist() == [81.5]
    assert any("Messwert" in line for line in made.text.splitlines() if "may matter" in line)
    assert "The model has all that a run needs." in made.report


def test_a_draft_asks_for_a_source_for_floors_and_for_the_kinds_that_it_left_out(tmp_path):
    made = mixed_layer(tmp_path, "Kaynak", Gelaendehoehe=[90, 50, 52, None])[0]
    assert told(made, "can run, but only its tanks feed it", "not understood")
    assert not told(made, "all that a run needs")
    assert all(told(made, words) for words in ("The meaning of 'Kaynak'", "A source:", "each tank's floor"))


def test_a_draft_passes_on_a_pump_whose_direction_is_unsure(tmp_path):
    save(tmp_path, "mains", lines({"a": [(0, 0), (100, 0)], "b": [(200, 0), (100, 0)]}, DN=100))
    save(tmp_path, "pumps", points({0: (100, 0)}, name=["Booster"]))
    assert told(drafted(tmp_path)[0], "CHECK", "direction of 'Booster'")


def test_statuses_that_the_gis_gains_after_the_draft_are_named(tmp_path):
    def gis(main, valve):
        save(tmp_path, "mains", lines(street(2), DN=100, Zustand=["in Betrieb", main]))
        save(tmp_path, "valves", points({0: (50, 0), 1: (150, 0)}, name=["V1", "V2"], Stellung=["offen", valve]))

    gis("in Betrieb", "zu")
    save(tmp_path, "sources", points(along(1), head=[60]))
    network = drafted(tmp_path)[2]
    gis("stillgelegt", "geschlossen")
    for again in (lambda: epagis.build(tmp_path / "r.toml"), lambda: epagis.sync(tmp_path / "r.toml", network).network):
        with pytest.warns(epagis.EpagisWarning) as caught:
            repairs = again().other_layers["repairs"]
        said = " ".join(str(each.message) for each in caught)
        assert "Stellung = 'geschlossen'" in said
        assert "Zustand is 'stillgelegt' in 1 row" in said
        assert repairs["dc_id"][repairs["code"] == "no-value"].tolist() == ["V2"]
