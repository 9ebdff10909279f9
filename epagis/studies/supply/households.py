"""Who draws water, how much, and into what tank."""

import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from epagis.errors import DataError, option
from epagis.model.amounts import Amount, read_option_or_column
from epagis.model.arrays import Array
from epagis.model.network import Network
from epagis.model.units import Quantity
from epagis.simulation.base_case import BaseCase
from epagis.studies.layer_numbers import numbers_in
from epagis.studies.outage.customers import Customers, customer_patterns, divide_demand, place_customers
from epagis.topology.segments import Stretches

_ROUNDING = 1e-3  # of a junction's demand, which its customers may leave over


class Sizes(NamedTuple):
    """What the user says of the households. Each is an amount, the name of a column, or None."""

    tank: Amount | None
    inlet_height: Amount | None
    connection_flow: Amount | None


@dataclass(frozen=True)
class Places:
    """The model's junctions, and then its customers. A place that has a demand is a household."""

    base: BaseCase  # with a junction at each customer
    network: Network
    customers: Customers | None
    node: Array  # -1 for a customer that is on no pipe
    ground: Array
    junction: Array  # the row of the junction that it counts toward, or -1
    _share: Array  # of that junction's demand, whose patterns it follows
    _demand: Array  # or else a customer's own, with its pattern
    _pattern: Array

    @classmethod
    def of(cls, network: Network, base: BaseCase) -> Self:
        """Customers with no demands share that of the nearer junction. What customers leave stays at the junction."""
        count, whole = base.junction_count, base.demands().clip(min=0)
        own, links = np.arange(count), np.arange(base.link_count)
        stretches = Stretches(links, np.zeros(len(links)), np.ones(len(links)), links, links[:0])
        customers = place_customers(network, base, None, stretches)
        if customers is None or customers.layer.empty:
            return cls(base, network, None, own, base.elevation[:count], own, np.ones(count), np.zeros(count), 0 * own)
        points = customers.points
        takes_second = ((points.position > 0.5) & (points.ends[1] < count)) | (points.ends[0] >= count)
        nearer = np.where(takes_second, points.ends[1], points.ends[0])
        nearer = np.where(points.is_placed & (nearer < count), nearer, -1)
        unspread = copy.copy(network)  # demand that was spread along the pipes stays at their junctions
        unspread.pipes = network.pipes.drop(columns="spread_demand", errors="ignore")
        divided = divide_demand(unspread, base, customers, stretches, np.ones(len(base.model.patterns.factor)))
        drawn = np.where(points.is_placed, divided.of_customers, 0.0)
        if drawn.any():
            is_tied = customers.node >= 0
            left = divided.at_nodes - np.bincount(customers.node[is_tied], drawn[is_tied], count)
            left = np.where(left > _ROUNDING * whole, left, 0.0)
            shares = np.append(np.divide(left, whole, out=np.zeros(count), where=whole > 0), np.zeros(len(drawn)))
        else:
            sharing = np.bincount(nearer[nearer >= 0], minlength=count)
            shares = np.append(sharing == 0, np.where(nearer >= 0, 1 / sharing[nearer].clip(min=1), 0.0))
        tapped = base.with_points(pd.Index(customers.layer["dc_id"]), points)
        return cls(
            tapped,
            network,
            customers,
            np.append(own, tapped.points.node),
            np.append(base.elevation[:count], points.elevation),
            np.append(own, nearer),
            shares,
            np.append(np.zeros(count), drawn),
            np.append(0 * own, customer_patterns(base, customers.layer)),
        )

    def demands(self, factors: Array) -> Array:
        """What each wants, for one factor of each pattern."""
        own = self._demand * factors[self._pattern]
        return np.asarray((self.base.demands(factors)[self.junction] * self._share + own).clip(min=0))

    def values(self, name: str, value: Amount | None, quantity: Quantity) -> Array:
        """The argument `name` at each place, or NaN. In a model with customers, one amount is for them alone."""
        layers = {"junctions": self.network.junctions} | ({"customers": self.customers.layer} if self.customers else {})
        columns = {str(column) for layer in layers.values() for column in layer}
        given = read_option_or_column(name, value, quantity, self.base.units, columns)
        parts = {kind: np.full(len(layer), np.nan) for kind, layer in layers.items()}
        if isinstance(given, str):
            for kind in [kind for kind, layer in layers.items() if given in layer] or list(layers)[-1:]:
                parts[kind] = numbers_in(layers[kind], given, kind, name.replace("_", " "))
        elif given is not None:
            if not 0 <= given < np.inf:
                raise DataError(f"{option(name)} is {value}. Give 0 or more.", code="bad-number")
            parts[list(layers)[-1]][:] = given
        return np.concatenate(list(parts.values()))
