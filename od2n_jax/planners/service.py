"""What a planner knows before the day begins."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from od2n_jax.demand.model import DemandModel
from od2n_jax.network.fleet import PARKED, WHEELCHAIR_SPACE, Fleet, plain_fleet
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.substrate import Substrate
from od2n_jax.network.timetable import Row
from od2n_jax.runtime.devices.functions import UserFunction


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Terms:
    """What a service needs beyond the paper's. Its flags decide the shapes of the programs."""

    # Whether the host tells the planner of each rider, and publishes the rows. All below need it.
    on_host: bool = field(default=False, metadata={"static": True})
    notice_s: int = 0  # every row is published at least so long before it departs
    least_per_hour: float = 0.0  # the riders for whom an hour of driving is worth while
    ahead: bool = field(default=False, metadata={"static": True})  # riders may book ahead
    # Whether journeys may be reserved. A hold then lasts any time, and no dwell follows it.
    reserves: bool = False
    thrifty: bool = False  # the planner prefers a short distance to the riders' time
    wheelchair_s: int = 0  # that a vehicle stands longer, for each request that has any
    promise_s: int = UNLIMITED  # the longest window of boarding, if each request is answered
    reacts: bool = False  # the desk takes reports of what goes wrong

    @property
    def promises(self) -> bool:
        return bool(self.promise_s < UNLIMITED)


class Service(NamedTuple):
    """A fleet on a substrate, under rules, for a window of time. It holds no request of the day."""

    substrate: Substrate
    rules: Rules
    demand: DemandModel
    fleet: Fleet
    start_s: int
    end_s: int
    terms: Terms = Terms()
    # [V, V] what each rider counts for, by origin and by the stop at which they leave the fleet.
    worth: NDArray[np.float32] | None = None
    sampler: UserFunction | None = None  # (key, Outlook) -> a future, in place of the model's

    @property
    def depots(self) -> NDArray[np.int32]:
        """[F]"""
        return self.fleet.depots

    @property
    def last_s(self) -> int:
        """The end of the timetable, one ride limit after the window. Legs depart before it."""
        return self.end_s + self.rules.max_ride_s

    @property
    def closing_s(self) -> int:
        """`last_s`, but for the overtime in which vehicles at short notice deliver their riders."""
        return self.last_s + self.rules.max_ride_s * (self.lead_s < self.rules.max_ride_s)

    @property
    def lead_s(self) -> int:
        """How long before its departure a row is decided, at the least."""
        return self.terms.notice_s if self.terms.on_host else self.rules.max_ride_s

    @property
    def first_departures_s(self) -> NDArray[np.int32]:
        """[F]"""
        return self.fleet.start_s.clip(self.start_s)

    @property
    def least_drives_s(self) -> NDArray[np.int32]:
        """[V, V] the quickest ways, in the lightest traffic that the timetable meets."""
        return self.substrate.at_best(self.start_s, self.last_s).path_s

    @property
    def duty_s(self) -> Any:
        """The seconds that all vehicles together are on duty within the window."""
        own_s = self.fleet.end_s.clip(max=self.end_s) - self.first_departures_s
        return own_s.clip(0).sum(where=self.depots != PARKED)

    def from_depots(self, depots: ArrayLike) -> "Service":
        """The same service by other vehicles, which start at these stops and have no roster."""
        alike = (
            self.fleet.places[:, WHEELCHAIR_SPACE].max(initial=0),
            self.fleet.range_m.max(initial=0) or UNLIMITED,
        )
        return self._replace(fleet=plain_fleet(self.substrate, self.rules, depots).equipped(*alike))

    def padded(self, vehicles: int) -> "Service":
        """The same service, with parked vehicles up to this many. It must have no roster."""
        extra = vehicles - len(self.depots)
        return self.from_depots(np.pad(self.depots, (0, extra), constant_values=PARKED))


def way_between(service: Service, vehicle: int, here: int, there: int, at_s: int) -> Iterator[Row]:
    """The legs of the quickest way that begins at a time."""
    substrate = service.substrate
    while (onto := int(substrate.next_stop[here, there])) != here:
        arrive_s = at_s + int(substrate.leg_at_s(here, onto, at_s))
        yield Row(vehicle, here, onto, at_s, arrive_s)
        here, at_s = onto, arrive_s + service.rules.dwell_s
