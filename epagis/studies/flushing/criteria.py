"""What every step of a flushing plan must achieve."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epagis.errors import DataError, option
from epagis.model.amounts import Amount, read_option
from epagis.model.arrays import Array
from epagis.model.units import METRES_PER_FOOT, Quantity, Units
from epagis.simulation.base_case import BaseCase
from epagis.simulation.friction import exponent_of, friction_of
from epagis.simulation.limits import pressure_limit

STIRRING = 0.4 / METRES_PER_FOOT  # ft/s; a greater rise of velocity lifts the sediment of a main
_WATER_WEIGHT = 9806.65  # N/m³
_SHEAR_ITERATIONS = 8  # the friction factor of Darcy-Weisbach depends a little on the flow
_OUTLET_FLOW = 0.2464  # cfs at one foot of head, from an outlet of 2.5 in with a coefficient of 0.9


@dataclass(frozen=True)
class Criteria:
    """In the model's units. The shear stress is in pascals. A target of 0 is not checked."""

    velocity: float
    shear: float
    minimum_pressure: float
    maximum_diameter: float
    maximum_length: float
    turnovers: float
    outlets: int
    units: Units

    @classmethod
    def of(
        cls,
        units: Units,
        *,
        velocity: Amount | None,
        shear: float | None,
        minimum_pressure: Amount | None,
        maximum_diameter: Amount | None,
        maximum_length: Amount | None,
        turnovers: float,
        outlets: int,
    ) -> Self:
        """From the arguments of `plan_flushing`."""

        def positive(name: str, given: Amount | None, quantity: Quantity | None, default: float) -> float:
            if given is None:
                return default
            if not 0 < (value := read_option(name, given, quantity, units)) < np.inf:
                raise DataError(f"{option(name)} is {given}. Give a number above 0.", code="bad-number")
            return value

        speed, widest, longest = (1.5, 305.0, 450.0) if units.metric else (5.0, 12.0, 1500.0)
        return cls(
            positive("velocity", velocity, Quantity.VELOCITY, speed if shear is None else 0.0),
            positive("shear", shear, None, 0.0),
            pressure_limit("minimum_pressure", minimum_pressure, units),
            positive("maximum_diameter", maximum_diameter, Quantity.DIAMETER, widest),
            positive("maximum_length", maximum_length, Quantity.LENGTH, longest),
            positive("turnovers", turnovers, None, 3.0),
            int(np.ceil(positive("outlets", outlets, None, 2))),
            units,
        )

    def scouring_flows(self, base: BaseCase) -> Array:
        """By pipe, the least flow that reaches both targets."""
        model, units = base.model, self.units
        bore = model.diameter[: base.pipe_count]
        gradient = 4 * self.shear / (_WATER_WEIGHT * units.specific_gravity * bore * METRES_PER_FOOT)
        for_shear = np.ones(len(bore))
        for _ in range(_SHEAR_ITERATIONS):
            friction = friction_of(model, np.ones(len(bore)), bore, model.roughness, for_shear)
            for_shear = (gradient / friction) ** (1 / exponent_of(model))
        for_velocity = self.velocity / units.factor(Quantity.VELOCITY) * np.pi / 4 * bore**2
        return np.asarray(np.maximum(for_shear, for_velocity) * units.factor(Quantity.FLOW))

    def outlets_for(self, flow: float, pressure: float) -> float:
        """How many of a hydrant's outlets must be open to give a flow at this pressure."""
        feet = pressure / self.units.factor(Quantity.PRESSURE)
        return np.ceil(flow / (_OUTLET_FLOW * feet**0.5 * self.units.factor(Quantity.FLOW))) if feet > 0 else np.inf

    def __str__(self) -> str:
        label = self.units.label
        words = {
            f"at least {self.velocity:.3g} {label(Quantity.VELOCITY)}": self.velocity,
            f"a shear stress of at least {self.shear:g} Pa": self.shear,
            f"{self.turnovers:g} turnovers": True,
            f"{self.minimum_pressure:.4g} {label(Quantity.PRESSURE)} at customers": True,
            f"mains up to {self.maximum_diameter:g} {label(Quantity.DIAMETER)}": True,
            f"up to {self.outlets} of a hydrant's 65 mm (2.5 in) outlets": True,
        }
        return "; ".join(text for text, applies in words.items() if applies)
