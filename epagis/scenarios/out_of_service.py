"""Links that are out of service: closed, with nothing left in the model that could open them."""

from dataclasses import replace

import pandas as pd

from epagis.model.controls import Action
from epagis.model.network import Network
from epagis.model.rows import is_among
from epagis.model.schema import LINK_LAYERS
from epagis.scenarios import vocabulary as words
from epagis.scenarios.variant import Variant


def pumps_out_of_service(network: Network) -> set[str]:
    """The pumps that the applied scenario keeps shut. Any other closed pump is a standby, which a study may start."""
    if not network.provenance.scenario:
        return set()
    return set(network.pumps["dc_id"][network.pumps["status"].eq("CLOSED")]) & network.provenance.out_of_service


def take_out_of_service(variant: Variant, every: pd.DataFrame) -> None:
    """Carry out those of a scenario's rows, and keep out what its parents took out, unless it sets that link's status.

    The model itself is changed, so every study and any program that reads its INP file finds the link shut.
    """
    network, is_out = variant.network, every["action"] == words.OUT_OF_SERVICE
    statuses = words.setting(every, "status")
    variant.out_of_service -= set(statuses["dc_id"][statuses["layer"].isin(LINK_LAYERS)])
    rows = variant.unless(every[is_out], ~every["layer"][is_out].isin(LINK_LAYERS), "choose pipes, pumps or valves")
    for layer, group in rows.groupby("layer"):
        absent = ~is_among(group["dc_id"], getattr(network, str(layer))["dc_id"])
        variant.out_of_service |= {*variant.unless(group, absent, f"the model has no such {str(layer)[:-1]}")["dc_id"]}
    network.provenance = replace(network.provenance, out_of_service=frozenset(variant.out_of_service))
    if not (out := variant.out_of_service):
        return
    for layer in LINK_LAYERS:
        links = getattr(network, layer)
        chosen = is_among(links["dc_id"], out)
        links = links.assign(status=links["status"].mask(chosen, "CLOSED"))
        # A pump's speed pattern starts it too.
        setattr(network, layer, links.assign(pattern=links["pattern"].mask(chosen)) if layer == "pumps" else links)

    def closing(actions: tuple[Action, ...]) -> tuple[Action, ...]:
        return tuple(Action(action.link, "CLOSED") if action.link in out else action for action in actions)

    operation = every[every["layer"].isin(words.OPERATION) & every["action"].isin([words.ADD, words.SET])]
    names_one = [bool(out & {*text.replace('"', " ").split()}) for text in operation["value"].fillna("")]
    variant.doubt(operation.loc[names_one], "it names a link that is out of service, which it cannot open")
    network.controls = [control for control in network.controls if control.action.link not in out]
    network.rules = [
        replace(r, actions=closing(r.actions), else_actions=closing(r.else_actions)) for r in network.rules
    ]
