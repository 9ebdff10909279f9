"""Runs with devices, against the same models without: python benchmarks/devices.py

The aim is at most three times as long. Each device's target is a little below what the plain model gives.
"""

import warnings
from collections.abc import Callable
from functools import partial

import pandas as pd

import epagis
from peers import best_in_turn, packaged, seconds

_HOURS, _SHARE = 48, 0.95


def _pumps_on_pressure(network: epagis.Network, plain: epagis.Results) -> None:
    """The first pump that runs into each junction holds the pressure there."""
    pumps, flow, pressure = network.pumps, plain.links["flow"], plain.nodes["pressure"]
    running = pumps[(flow[pumps["dc_id"]] > 0).any().to_numpy() & pumps["node2"].isin(network.junctions["dc_id"])]
    for row, pump in running.drop_duplicates("node2").iterrows():
        usual = pressure[pump["node2"]][flow[pump["dc_id"]] > 0].median()
        pumps.loc[row, ["target", "target_pressure"]] = pump["node2"], _SHARE * usual


def _pumps_on_flow(network: epagis.Network, plain: epagis.Results) -> None:
    flow = plain.links["flow"][network.pumps["dc_id"]]
    network.pumps["target_flow"] = _SHARE * flow[flow > 0].median().to_numpy(float)


def _prvs_on_flow(network: epagis.Network, plain: epagis.Results) -> None:
    valves = network.valves
    for row, valve in valves[valves["type"] == "PRV"].iterrows():
        if (most := float(plain.links["flow"][valve["dc_id"]].max())) > 0:
            curve = {
                "dc_id": f"by-flow-{row}",
                "dc_x": [0, most],
                "dc_y": [_SHARE * valve["setting"], valve["setting"]],
            }
            network.curves = pd.concat([network.curves, pd.DataFrame(curve)], ignore_index=True)
            valves.loc[row, "setting_curve"] = curve["dc_id"]


_CASES: list[tuple[str, str, Callable[[epagis.Network, epagis.Results], None]]] = [
    ("Net3", "pumps hold pressures", _pumps_on_pressure),
    ("ky4", "pumps hold pressures", _pumps_on_pressure),
    ("Net6", "pumps hold pressures", _pumps_on_pressure),
    ("Net6", "pumps hold flows", _pumps_on_flow),
    ("Net6", "PRVs follow their flows", _prvs_on_flow),
]


def devices() -> None:
    print(f"\n{f'Devices, over {_HOURS} hours':<36}{'with':>11}{'without':>11}{'times':>9}")
    run = partial(epagis.simulate, duration=_HOURS, quality=False)
    for name, case, add_devices in _CASES:
        plain = epagis.read(packaged("wntr", name))
        add_devices(regulated := plain.copy(), run(plain))
        # The second of two runs is timed, as only the latest model's structure is remembered.
        ours, without = best_in_turn(
            *(lambda n=n: [seconds(partial(run, n)) for _ in range(2)][1] for n in (regulated, plain))  # type: ignore[misc]
        )
        print(f"  {f'{name}, {case}':<34}{ours:9.3f} s{without:9.3f} s{ours / without:8.1f}x", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", epagis.EpagisWarning)
    devices()
