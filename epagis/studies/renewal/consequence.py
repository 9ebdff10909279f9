"""What one break of each main costs its customers, from the outage study."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from epagis.model.amounts import amount
from epagis.model.arrays import Array
from epagis.model.clock import format_time
from epagis.model.units import Quantity
from epagis.simulation.moment import seconds_of
from epagis.studies.cautions import NOTE, cautions
from epagis.studies.outage.answer import outages
from epagis.studies.renewal.mains import Mains

_USUAL_REPAIR = 8 * 3600
_LOW_PRESSURE = 0.5  # what an hour of low pressure counts for, against an hour with no water
_ONE_CUSTOMER = "0.01 L/s"


class Consequence(NamedTuple):
    customer_hours: Array
    segment: Array
    condition: str
    cautions: list[pd.DataFrame]


def consequence_of(
    mains: Mains, repair_duration: str | float | timedelta | None, weight: str | None, *, progress: bool
) -> Consequence:
    if not mains.is_model:
        message = "With no hydraulic model, a break costs only its repair. The customers that it cuts off do not count."
        count = len(mains.layer)
        return Consequence(np.zeros(count), np.arange(count), "", [cautions("no-consequence", message)])
    answer = outages(mains.model, repair_duration=repair_duration, weight=weight, progress=progress)
    pipes = answer.layers["pipes"].set_index("dc_id").loc[mains.layer["dc_id"]]
    seconds = _USUAL_REPAIR if repair_duration is None else seconds_of(repair_duration, "repair duration")
    of_pipes = (answer.cautions["code"] != NOTE) & answer.cautions["layer"].fillna("pipes").eq("pipes")
    told: list[pd.DataFrame] = [answer.cautions[of_pipes]]
    if "outage_customers" in pipes:
        customers = pipes["outage_weight" if weight else "outage_customers"]
        customers = customers + _LOW_PRESSURE * pipes["outage_customers_low"]
    else:
        units, lost = mains.units, pipes["outage_total"].fillna(pipes["outage_demand"])
        if repair_duration is not None:
            per_flow = seconds * units.factor(Quantity.VOLUME) / units.factor(Quantity.FLOW)
            lost = (pipes["outage_volume"] / per_flow).fillna(lost)
        each = amount(_ONE_CUSTOMER, Quantity.FLOW, units)
        customers = pipes["outage_weight"] + pipes["outage_shortfall"].fillna(0) / each if weight else lost / each
        message = (
            f"The model has no customers, so each {each:.3g} {units.label(Quantity.FLOW)} that is lost counts as one."
        )
        told.append(cautions("customers-assumed", message))
    if repair_duration is None:
        on_tanks = pipes.index[pipes["outage_on_storage"] > 0]
        message = (
            "its repair leaves customers on tanks alone, which were taken to last. Give a repair duration to test that"
        )
        told.append(cautions("tanks-assumed", message, "pipes", on_tanks))
    condition = f"a repair of {format_time(seconds)}, from {answer.conditions['time'].partition(',')[0]}"
    hours = customers.to_numpy(float).clip(min=0) * seconds / 3600
    return Consequence(hours, pipes["outage_segment"].to_numpy(int), condition, told)
