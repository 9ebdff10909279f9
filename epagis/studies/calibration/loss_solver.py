"""A Solver for cases that change the losses of open valves."""

import copy
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from epagis.model.conform import with_rows
from epagis.model.network import Network, as_given
from epagis.model.schema import PIPE_VALVES
from epagis.simulation.batch import Batch, Solver

VALVE_LOSSES = ("valves.setting", "valves.minor_loss")
_LENGTH = 0.01


class LossSolver:
    """Solves the `valves` as pipes of next to no length, whose minor loss is the valve's.

    A valve that cases change has to stay in the matrix, while such a pipe joins those in series with it.
    """

    def __init__(self, network: Network, valves: Collection[str], **options: Any) -> None:
        watched = {premise.dc_id for rule in network.rules for premise in rule.premises}
        every = network.valves
        moved = every["dc_id"].isin(set(valves) - watched) & ~every["type"].isin(PIPE_VALVES) & (len(network.pipes) > 0)
        self._moved = set(every["dc_id"][moved].tolist())
        if self._moved:
            network, own = copy.copy(network), every[moved]
            pipes = pd.DataFrame(own[["dc_id", "node1", "node2", "diameter"]]).assign(
                length=_LENGTH,
                roughness=network.pipes["roughness"].median(),
                minor_loss=own["setting"].where(own["status"] == "ACTIVE", own["minor_loss"]),
            )
            network.pipes, network.valves = with_rows(network.pipes, pipes, "pipes"), every[~moved]
            network = as_given(network)
        self._solver = Solver(network, **options)

    def run(self, changes: Mapping[str, pd.DataFrame], **kept: Any) -> Batch:
        tables = dict(changes)
        losses = [tables.pop("pipes.minor_loss")] if "pipes.minor_loss" in tables else []
        for key in (key for key in VALVE_LOSSES if key in tables):
            table = tables.pop(key)
            is_pipe = [dc_id in self._moved for dc_id in table.columns.tolist()]
            if all(is_pipe):
                losses.append(table)
            else:
                losses.append(table.loc[:, is_pipe])
                tables[key] = table.loc[:, [not each for each in is_pipe]]
        if losses:
            tables["pipes.minor_loss"] = losses[0] if len(losses) == 1 else pd.concat(losses, axis=1)
        return self._solver.run(tables, **kept)
