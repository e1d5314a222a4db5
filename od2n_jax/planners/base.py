"""What the day's loop tells a planner, and what it asks of it."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from od2n_jax.demand.forecast import Seen
from od2n_jax.demand.futures import Future
from od2n_jax.network.approaches import Approaches
from od2n_jax.network.graph import (
    Graph,
    Window,
    candidate_windows,
    cover,
    delivered,
    leaving_label,
    next_vehicle,
    own_rules,
)
from od2n_jax.network.reward import CountedRiders, Fade, Rates, reward
from od2n_jax.network.tally import RiderCounts
from od2n_jax.network.waiting import Needs, Waiting
from od2n_jax.planners.service import Service
from od2n_jax.runtime.devices.batching import for_each, row

FORECAST_EVERY_S = 300


def future_span_s(max_ride_s: Any) -> Any:
    """How long a forecast and its futures last: to the horizon of the last decision to use them."""
    return FORECAST_EVERY_S + 3 * max_ride_s


class KnownRiders(NamedTuple):
    """What the desk of a service beyond the paper's tells a planner."""

    locked: jax.Array  # [F] legs at the head of each plan that are published already
    unheard: jax.Array  # [] the share of the forecast that is not among the known bookings
    needs: Needs | None


class DecisionPoint(NamedTuple):
    """All that is known at a decision. It holds no request that has not been made."""

    service: Service
    graph: Graph
    waiting: Waiting
    rates: Rates  # in `choose`, a planner with rounds gets neither this nor futures
    futures: Any  # what the planner's `digest` made of the sampled futures
    seen: Seen | None = None  # in `choose`, what the forecast remembers of the requests
    known_riders: KnownRiders | None = None
    tally: RiderCounts | None = None  # in `choose`, if the planner `tallies`

    @property
    def vehicle(self) -> jax.Array:
        return next_vehicle(self.graph)

    @property
    def stop(self) -> jax.Array:
        return self.graph.stop[self.vehicle]

    @property
    def depart_s(self) -> jax.Array:
        return self.graph.free_s.min()

    @property
    def now_s(self) -> jax.Array:
        """When the decision is made (Proposition 3)."""
        return self.depart_s - self.service.lead_s

    @property
    def approaches(self) -> Approaches | None:
        """For riders who have not set off yet."""
        approaches = self.service.substrate.approaches
        return approaches and approaches._replace(open_s=self.now_s)

    @property
    def ways_s(self) -> jax.Array:
        """[V] the drive to each stop, if it began with this departure."""
        substrate = self.service.substrate
        usual_s = jnp.asarray(substrate.path_s)[self.stop]
        return substrate.taking_s(usual_s, jnp.arange(len(usual_s)) != self.stop, self.depart_s)

    @property
    def counted(self) -> CountedRiders:
        """The waiting riders and the forecast's mean, whenever they arrive."""
        service = self.service
        from_s = jnp.clip(self.now_s, service.start_s, service.end_s)
        needs = self.known_riders and self.known_riders.needs
        return CountedRiders(self.waiting, self.rates, from_s, service.end_s, self.fade, needs)

    @property
    def fade(self) -> Fade | None:
        """One that only weighs the pairs, if the service does."""
        worth = self.service.worth
        return None if worth is None else Fade(pair=jnp.asarray(worth).T)

    def leg_rewards(self) -> jax.Array:
        """[V] the reward of driving to each stop next."""
        return self.leg_rewards_by_origin().sum(1)

    def leg_rewards_by_origin(self) -> jax.Array:
        """[V, V]"""
        return reward(self.leg_windows(), self.counted)

    def leg_rewards_to(self, stops: jax.Array) -> jax.Array:
        """[K, V] the same for [K] stops alone, which reads only their rows of each table."""
        graph, rules, approaches = self.graph, self.service.rules, self.approaches
        label, counted = leaving_label(graph, self.vehicle, rules, approaches)[-1], self.counted

        def to(call: tuple[jax.Array, jax.Array]) -> jax.Array:
            arriving = delivered(label, *call, rules, approaches)
            limits = own_rules(rules, graph.ride_s, call[0])
            return reward(cover(row(graph.covered, call[0]), arriving, *call, limits), counted)

        return for_each(to, (stops, self.depart_s + self.ways_s[stops]))

    def leg_windows(self) -> Window:
        """Those of driving to each stop next."""
        graph, rules, approaches = self.graph, self.service.rules, self.approaches
        label = leaving_label(graph, self.vehicle, rules, approaches)[-1]
        arrive_s = self.depart_s + self.ways_s
        return candidate_windows(graph.covered, label, arrive_s, rules, approaches, graph.ride_s)


class Choice(NamedTuple):
    """A planner's answer."""

    stop: jax.Array  # [] where the next leg goes
    memory: Any = None  # handed back at the next decision
    lesson: Any = None  # what a prior can learn from this decision, if the planner teaches


class Planner:
    """A way to choose legs. Each is a registered dataclass, so that it can be passed to `jit`."""

    searches: ClassVar[bool] = True
    """Whether `choose` does. If not, a CPU runs chunks as one kernel: it cannot scatter or sort."""

    teaches: bool = False
    """Whether it gives lessons for a prior."""

    tallies: ClassVar[bool] = False
    """Whether it is told how many have asked at each stop, and how many of them are served."""

    round_s: ClassVar[int | None] = None
    """A planner with rounds does its work in `replan`, once for the legs that depart in so long."""

    @property
    def future_count(self) -> int:
        """How many futures to sample whenever the forecast is renewed."""
        return 0

    @property
    def effort(self) -> float:
        """How long it searches for tours, against the default. At 0 it reserves only if it must."""
        return 0.0

    def room_for(self, vehicles: int, wanted: int) -> int:
        """How far to pad a fleet with parked vehicles, to share a shape and change no choice."""
        return wanted

    def digest(self, futures: Future, from_s: jax.Array, service: Service) -> Any:
        """Turn freshly sampled futures into whatever `choose` wants of them."""
        return futures

    def first_memory(self, service: Service) -> Any:
        return None

    def plans_in(self, memory: Any) -> list[list[int]]:
        """The stops that each vehicle is to go to next, if the planner plans so far ahead."""
        return []

    def with_plans(self, memory: Any, plans: Sequence[Sequence[int]]) -> Any:
        """The memory in which those are other stops. Both of these run on the host."""
        return memory

    def replan(self, decision: DecisionPoint, memory: Any, key: jax.Array) -> tuple[Any, Any]:
        """A round: the memory that `choose` will read, and any lessons for a prior."""
        raise NotImplementedError

    def choose(self, decision: DecisionPoint, memory: Any, key: jax.Array) -> Choice:
        """The next leg of `decision.vehicle`."""
        raise NotImplementedError
