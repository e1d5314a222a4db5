"""The default planner: once a minute, a tree search over edits to the whole fleet's plans.

Every vehicle keeps a tentative plan from one round to the next. The root is the fleet's plans, a
child is those plans after some edits, and a simulation replays the whole fleet to the horizon. Legs
are published from the best plans found, as they fall due.
Shapes: F vehicles; H legs in a plan; V stops; B edits in a wave; W waves.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from od2n_jax.demand.futures import Future
from od2n_jax.demand.requests import NEVER_S
from od2n_jax.network.fleet import PARKED
from od2n_jax.network.replay.plans import (
    OPEN,
    Crowding,
    Plans,
    Replay,
    ScoringTables,
    futures_to_score,
    on_future,
    scoring_tables,
    with_seats,
)
from od2n_jax.network.replay.scoring import record, rewards, whole_plans
from od2n_jax.network.reward import CountedRiders, Counts, Fade, mean_counts
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.base import Choice, DecisionPoint, Planner
from od2n_jax.planners.rounds.driving import driving_s, edited_driving_s
from od2n_jax.planners.rounds.edits import HOLD, Origin, apply_edit, draw_sites, drive, legal_kinds
from od2n_jax.planners.rounds.features import Team, describe, leg_starts, round_context
from od2n_jax.planners.rounds.horizon import Horizon, horizon_of
from od2n_jax.planners.rounds.routes import roll_out, unserved_riders
from od2n_jax.planners.rounds.teams import by_teams
from od2n_jax.planners.service import Service
from od2n_jax.runtime.devices.batching import put_row, row
from od2n_jax.runtime.devices.kernels import for_accelerator
from od2n_jax.search.waves import Edits, Task, WaveBudget, best_whole, improve

_WIDE_FUTURES = 256
USUAL_SIMULATIONS = 2048
SMALL_FLEET = 20
_STATIC = {"static": True}


class Objective(NamedTuple):
    """What a simulation scores. Times are in units of the ride limit, from the next departure."""

    horizon: float = 1.4  # legs that arrive later earn nothing
    fade_from: float = 0.1  # a rider's worth falls from 1 at this time, to 0 at the horizon
    # That time is a blend: this share of the arrival, and the rest of the request's time plus
    # one ride limit. More of the arrival shortens trips; less of it serves more riders.
    haste: float = 0.85
    waiting: float = 1.5  # a real rider, against a simulated one
    # What a real rider is worth besides, for being served at all. Their limits run out within the
    # horizon, so this changes a choice only where it saves a rider who would be lost.
    rescue: float = 0.0
    heat: float = 0.2  # the noise of a round's first wave, in riders
    driving: float = 0.0  # what an hour of it costs, in riders
    busy: float = 0.0  # the riders an hour from which a plan is filled up with drives, not holds
    crowding: float = 0.25  # the charge for a leg's load, where seats are limited


class EditLesson(NamedTuple):
    """Batches of B edits to the same plans, with what each gained."""

    features: jax.Array  # [..., B, len(FEATURES)] of its site
    kind: jax.Array  # [..., B]
    gain: jax.Array  # [..., B]


class Memory(NamedTuple):
    """What a round hands to the decisions, and to the next round."""

    stop: jax.Array  # [F, H] each vehicle's plan, and then OPEN


class Neighbourhoods(NamedTuple):
    """The stops, as the search gets about among them."""

    nearby: jax.Array  # [V, V] from each stop, all stops by driving time, itself first
    place: jax.Array  # [V] a numbering in which stops with close numbers are close


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Mcts(Planner):
    """`prior` maps [S, len(FEATURES)] features to logits: one for each of the first few KINDS."""

    prior: Callable[[jax.Array], jax.Array]  # a pytree: a Policy, or a jax.tree_util.Partial
    surroundings: Neighbourhoods
    objective: Objective
    budget: WaveBudget = field(metadata=_STATIC)
    sites: int = field(metadata=_STATIC)  # that the prior chooses among, for each edit
    legs: int = field(metadata=_STATIC)  # H
    team: int = field(metadata=_STATIC)  # the most vehicles that are searched together
    sparse: bool = field(metadata=_STATIC)  # some stops have no leg between them
    narrow: bool = field(metadata=_STATIC)  # labels fit 16 bits
    loops: bool = field(metadata=_STATIC)  # riders who loop back through their origin are counted
    futures: int = field(default=0, metadata=_STATIC)  # 0 plans on the forecast's mean
    minutes: int = field(default=0, metadata=_STATIC)  # that a future lasts
    urgent: bool = field(default=False, metadata=_STATIC)  # as in a Fade
    crowded: bool = field(default=False, metadata=_STATIC)  # seats are limited, so loads are found
    teaches: bool = field(default=False, metadata=_STATIC)
    calls: int | None = field(default=None, metadata=_STATIC)  # the most that an accelerator scores
    horizon_value: Callable[[Horizon], jax.Array] | None = None  # a pytree, as the prior is
    over_futures: Callable[[jax.Array], jax.Array] | None = None  # likewise: [futures] -> []

    searches: ClassVar[bool] = False
    round_s: ClassVar[int] = 60

    @property
    def future_count(self) -> int:
        # XLA fuses narrower batches differently, so that launches would depend on the number.
        return max(self.futures, _WIDE_FUTURES if self.futures and for_accelerator() else 0)

    @property
    def apart(self) -> bool:
        """Whether each future is kept by itself, since the return is not linear in demand."""
        return bool(self.futures and (self.crowded or self.over_futures))

    def room_for(self, vehicles: int, wanted: int) -> int:
        """No further than the fleets with this budget and teams. Accelerators pay for each call."""
        if for_accelerator() or self.horizon_value:
            return vehicles
        largest = SMALL_FLEET if vehicles <= SMALL_FLEET else -(-vehicles // self.team) * self.team
        return min(wanted, largest)

    @property
    def effort(self) -> float:
        """None while it teaches, since only rounds give lessons."""
        simulations = 0 if self.teaches else self.budget.waves * self.budget.width
        return (simulations / USUAL_SIMULATIONS) ** 0.5

    def digest(self, futures: Future, from_s: jax.Array, service: Service) -> Counts:
        """Their mean, or each of them."""
        stops = len(service.substrate.leg_s)
        if self.apart:
            each = jax.tree.map(lambda field: field[: self.futures, None], futures)
            return jax.vmap(lambda one: mean_counts(one, from_s, self.minutes, stops))(each)
        wanted = jnp.arange(self.future_count)[:, None] < self.futures
        futures = futures._replace(time_s=jnp.where(wanted, futures.time_s, NEVER_S))
        counts = mean_counts(futures, from_s, self.minutes, stops)
        return counts._replace(before=counts.before * (self.future_count / self.futures))

    def first_memory(self, service: Service) -> Memory:
        return Memory(jnp.full((len(service.depots), self.legs), OPEN))

    def plans_in(self, memory: Memory) -> list[list[int]]:
        return [[*takewhile(OPEN.__ne__, plan)] for plan in np.asarray(memory.stop).tolist()]

    def with_plans(self, memory: Memory, plans: Sequence[Sequence[int]]) -> Memory:
        stops = [[*plan, *[OPEN] * self.legs][: self.legs] for plan in plans]
        return Memory._make([np.array(stops, np.int32)])

    def choose(self, decision: DecisionPoint, memory: Memory, key: jax.Array) -> Choice:
        plan = row(memory.stop, decision.vehicle)
        rest = put_row(memory.stop, decision.vehicle, jnp.append(plan[1:], OPEN))
        return Choice(jnp.where(plan[0] == OPEN, decision.stop, plan[0]), Memory(rest))

    def replan(self, decision: DecisionPoint, memory: Memory, key: jax.Array) -> tuple[Memory, Any]:
        graph, service = decision.graph, decision.service
        rules, stops = service.rules, len(graph.covered)
        scoring, published = scoring_tables(
            graph,
            self.counted(decision),
            rules,
            self.horizon_s(decision),
            self.narrow,
            self.loops,
            decision.approaches,
            Crowding(self.objective.crowding, decision.futures) if self.crowded else None,
        )
        futures = futures_to_score(decision.futures, scoring.first_s) if self.over_futures else None
        route_key, search_key = jax.random.split(key)
        unserved = unserved_riders(decision)
        first = jnp.concatenate([jnp.arange(stops), graph.stop])
        planned = jnp.concatenate([jnp.full((stops, self.legs), OPEN), memory.stop])
        known_riders, least_per_s = decision.known_riders, None
        last_s, locked = service.last_s, known_riders and known_riders.locked
        if known_riders:
            least_per_s = jnp.where(jnp.arange(len(first)) < stops, 0, self.objective.busy / 3600)
            last_s = service.closing_s
        rolled = roll_out(first, planned, unserved, decision, route_key, least_per_s)
        routes = jnp.concatenate([first[:stops, None], rolled[:stops, :-1]], axis=1)
        context = round_context(decision, scoring, unserved)

        def search(members: tuple, key: jax.Array) -> tuple[jax.Array, EditLesson | None]:
            stop, depart_s, published, targets, locked, fleet = members
            origin = Origin(stop, depart_s, last_s, rules.dwell_s, fleet, locked)
            root = drive(targets, jnp.arange(len(stop)), origin, service.substrate, self.sparse)
            own = scoring
            if fleet.rostered or self.crowded:
                own = with_seats(scoring, published, root, fleet.seats)
            own_context = context._replace(scoring=own)
            team = Team(own_context, origin, published, known_riders, service.substrate, routes)
            task = Task(partial(self._propose, team, futures), partial(self._score, team, futures))
            tree, waves = improve(task, root, self.budget, self.objective.heat, key)
            lesson = None
            if self.teaches:
                lesson = EditLesson._make([*waves.notes, waves.gain])
            best = best_whole(tree)
            return _reopened(best, origin, scoring.horizon_s) if known_riders else best.stop, lesson

        whole = graph.stop, graph.free_s, published, rolled[stops:], locked, service.fleet
        place = self.surroundings.place[graph.stop]
        real = jnp.sum(service.depots != PARKED)
        plans, lesson = by_teams(search, whole, place, graph.free_s, real, self.team, search_key)
        return Memory(plans), lesson

    def _score(
        self,
        team: Team,
        futures: Counts | None,
        known: Replay,
        vehicles: jax.Array | None,
        plans: Plans,
    ) -> jax.Array:
        """[B] the riders of each edit, less its costs if the service parks.

        With `futures`, `known` holds a replay for each.
        """

        def riders(scoring: ScoringTables, known: Replay) -> jax.Array:
            return rewards(scoring, team.published, known, vehicles, plans, self.calls)

        scoring, before = team.context.scoring, known.plans
        if self.over_futures:
            each = jax.vmap(lambda one, own: riders(on_future(scoring, one), own))(futures, known)
            served = jax.vmap(self.over_futures, 1)(each)
            before = jax.tree.map(lambda field: field[0], before)
        else:
            served = riders(scoring, known)
        if self.horizon_value:
            served += jax.vmap(partial(self._left, team))(whole_plans(before, vehicles, plans))
        if team.origin.locked is None:
            return served
        driven_s = edited_driving_s(team, before, vehicles, plans)
        return served - self.objective.driving / 3600 * driven_s

    def _left(self, team: Team, plans: Plans) -> jax.Array:
        """The user's value of the state in which [F, H] plans end."""
        assert self.horizon_value
        return self.horizon_value(horizon_of(team, plans))

    def _propose(
        self, team: Team, futures: Counts | None, plans: Plans, key: jax.Array
    ) -> tuple[jax.Array, Edits, Replay]:
        """Each edit is drawn from the prior, among the kinds at a few random sites."""
        context, origin, published, known_riders, substrate, routes = team
        width, scoring = self.budget.width, context.scoring
        replayed, starts = record(scoring, published, plans, self.calls), leg_starts(plans, origin)
        live = jnp.sum(starts.depart_s < jnp.minimum(scoring.horizon_s, origin.last_s), axis=1)
        dice = jax.random.uniform(key, (4 * self.sites + 1, width))
        nearby = self.surroundings.nearby
        sites = draw_sites(
            plans, live, nearby, starts.from_stop, dice[1:].reshape(4, -1), origin.locked
        )
        features, partners = describe(team, starts, replayed, sites)

        logits = prior_logits(self.prior, features)
        way_s = jnp.asarray(substrate.path_s)[starts.from_stop[sites[:2]], sites.stop]
        legal = legal_kinds(plans, sites, partners)[:, : logits.shape[1]]
        legal &= (way_s < UNLIMITED)[:, None]
        logits = jnp.where(legal, logits, -1e30).reshape(width, self.sites, -1)
        weight = jnp.exp(logits - logits.max((1, 2), keepdims=True))
        site, left = _draw(weight.sum(2), dice[0])
        site += self.sites * jnp.arange(width)
        kind, _ = _draw(weight.reshape(legal.shape)[site], left)

        chosen, their = jax.tree.map(lambda field: field[site], (sites, partners))
        stops = (
            jnp.where(plans.stop == starts.from_stop, HOLD, plans.stop)
            if known_riders
            else plans.stop
        )
        vehicles, targets = jax.vmap(partial(apply_edit, stops, routes))(chosen, their, kind)
        notes = (features[site].astype(jnp.float16), kind) if self.teaches else None
        value, legal = replayed.reward, legal[site, kind]
        if self.over_futures:
            replay = partial(record, published=published, plans=plans, most=self.calls)
            replayed = jax.vmap(lambda one: replay(on_future(scoring, one)))(futures)
            value = self.over_futures(replayed.reward)
        if self.horizon_value:
            value += self._left(team, plans)
        new = drive(targets, vehicles, origin, substrate, self.sparse)
        if origin.locked is not None:
            fixed = jnp.arange(self.legs) < origin.locked[vehicles][..., None]
            legal &= ~jnp.any(fixed & (new.stop != plans.stop[vehicles]), (1, 2))
            value -= (
                self.objective.driving / 3600 * driving_s(team, jnp.arange(len(live)), plans).sum()
            )
        return value, Edits(vehicles, new, legal, notes), replayed

    def horizon_s(self, decision: DecisionPoint) -> jax.Array:
        """When simulations end."""
        ahead_s = self.objective.horizon * decision.service.rules.max_ride_s
        return decision.depart_s + jnp.asarray(ahead_s).astype(int)

    def counted(self, decision: DecisionPoint) -> CountedRiders:
        """The riders that simulations count, and what each is worth."""
        goal, ride_s = self.objective, decision.service.rules.max_ride_s
        slope = 1 / (goal.horizon - goal.fade_from)
        fade = (decision.fade or Fade())._replace(
            since_s=decision.depart_s,
            level=slope * (goal.horizon - (1 - goal.haste)),
            per_arrival_s=slope * goal.haste / ride_s,
            per_request_s=slope * (1 - goal.haste) / ride_s,
            waiting=goal.waiting,
            rescue=goal.rescue,
            urgent_s=ride_s if self.urgent else None,
        )
        simulated = decision.futures if self.futures else decision.rates
        if self.apart:
            simulated = Counts(decision.futures.start_s[0], decision.futures.before.mean(0))
        return decision.counted._replace(simulated=simulated, fade=fade)


def _reopened(plans: Plans, origin: Origin, horizon_s: jax.Array) -> jax.Array:
    """[F, H] the plans' stops, which are open again where they end in holds past the horizon."""
    starts, leg = leg_starts(plans, origin), jnp.arange(plans.stop.shape[1])
    matters = (starts.from_stop != plans.stop) | (starts.depart_s < horizon_s)
    matters |= leg < jnp.asarray(origin.locked)[:, None]
    return jnp.where(leg <= jnp.where(matters, leg, -1).max(1, keepdims=True), plans.stop, OPEN)


def prior_logits(prior: Any, features: jax.Array) -> jax.Array:
    """A network is given as many of the features as it was trained on."""
    inputs = prior.ends[0] if hasattr(prior, "ends") else None
    return prior(features[..., :inputs])


def _draw(weights: jax.Array, dice: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For each row of weights, an index from a uniform number, and another such number."""
    total = jnp.cumsum(weights, axis=1)
    mark = dice * total[:, -1]
    index = jnp.sum(total[:, :-1] <= mark[:, None], axis=1)
    own, end = (jnp.take_along_axis(of, index[:, None], 1)[:, 0] for of in (weights, total))
    return index, jnp.clip((end - mark) / own, 0, 1 - 1e-6)
