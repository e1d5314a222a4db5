"""The default planner: a tree search over edits to one plan, against the fleet's other plans.

Every vehicle keeps a tentative plan from one decision to the next. The root is the deciding
vehicle's plan, a child is that plan after one edit, and a simulation replays the whole fleet to
the horizon. The best plan found is kept, and its first leg is published.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from od2n_jax.demand.futures import Future
from od2n_jax.network.graph import candidate_windows, leaving_label
from od2n_jax.network.replay import OPEN, UNPLANNED_S, Plan, add_plan, fleet_calls, replay
from od2n_jax.network.reward import Counts, Fade, Outlook, mean_counts, reward, waiting_reward
from od2n_jax.planners.base import Choice, Planner, Situation
from od2n_jax.planners.edits import (
    BRANCH,
    LEGS,
    REJOINS,
    Start,
    apply_edit,
    drive,
    legal_edits,
    open_plan,
)
from od2n_jax.planners.features import FEATURES, describe_others, edit_features
from od2n_jax.planners.service import Service
from od2n_jax.search.tree import Problem, Strategy, Tree, best_state, search

# Most riders who go unserved have a direct drive above this share of the ride limit.
_LONG_TRIP = 0.6
_RESCUE_LEAD = 3.0  # of a rescue's logit over the prior's favourite


class Objective(NamedTuple):
    """What a simulation scores. Times are in units of the ride limit, from the next departure."""

    horizon: float = 1.4  # legs that arrive later earn nothing
    fade_from: float = 0.1  # a rider's worth falls from 1 at this time
    fade_to: float = 1.4  # to 0 at this
    # That time is a blend: this share of the arrival, and the rest of the request's time plus
    # one ride limit. More of the arrival shortens trips; less of it serves more riders.
    haste: float = 0.85
    waiting: float = 1.5  # a real rider, against a simulated one
    # Simulated requests go on for so long after the window, to stand for riders who find no seat.
    overtime: float = 0.0
    # What a real rider is worth besides, for being served at all. Their limits run out within the
    # horizon, so this changes a choice only where it saves a rider who would be lost.
    rescue: float | None = None


class EditLesson(NamedTuple):
    """W waves of B edits each, with what each gained over the plan it changed."""

    features: jax.Array  # [W, B, len(FEATURES)]
    rejoin: jax.Array  # [W, B]
    gain: jax.Array  # [W, B]


class _Node(NamedTuple):
    plan: Plan
    features: jax.Array | None  # of the edit that made it, when teaching


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Mcts(Planner):
    """`prior` maps [H, V, len(FEATURES)] features to [H, V, J] logits."""

    prior: Callable[[jax.Array], jax.Array]  # a pytree: a Policy, or a jax.tree_util.Partial
    strategy: Strategy = field(metadata={"static": True})
    objective: Objective = field(default_factory=Objective)
    futures: int = field(default=0, metadata={"static": True})  # 0 plans on the forecast's mean
    minutes: int = field(default=0, metadata={"static": True})  # that a future lasts
    teaches: bool = field(default=False, metadata={"static": True})
    waves: int | None = None  # traced, and at most the strategy's: budgets then share a shape

    @property
    def future_count(self) -> int:
        return self.futures

    def digest(self, futures: Future, from_s: jax.Array, service: Service) -> Counts:
        return mean_counts(futures, from_s, self.minutes, len(service.substrate.leg_s))

    def with_room_for(self, waves: int) -> "Mcts":
        """The same search, in a tree that could hold so many waves."""
        return replace(
            self, strategy=replace(self.strategy, waves=waves), waves=self.strategy.waves
        )

    def first_memory(self, service: Service) -> Plan:
        return open_plan(len(service.depots))

    def choose(self, situation: Situation, memory: Plan, key: jax.Array) -> Choice:
        tree = search(*self.decision(situation, memory), self.strategy, key, self.waves)
        best = best_state(tree).plan
        rest = Plan(jnp.append(best.stop[1:], OPEN), jnp.append(best.arrive_s[1:], UNPLANNED_S))
        lesson = self._lesson(tree) if self.teaches else None
        return Choice(best.stop[0], _with_plan(memory, situation.vehicle, rest), lesson)

    def decision(self, situation: Situation, memory: Plan) -> tuple[Problem, _Node]:
        """What to search, and from where."""
        graph, vehicle, service = situation.graph, situation.vehicle, situation.service
        rules, substrate = service.rules, service.substrate
        outlook = self.outlook(situation)
        horizon_s = self.horizon_s(situation)

        calls = fleet_calls(graph, _with_plan(memory, vehicle, open_plan()))
        _, covered = replay(graph, calls, horizon_s, outlook, rules)
        start = _start(situation, covered, horizon_s)
        others = describe_others(calls, covered, start)
        kept = drive(memory.stop[vehicle], start, substrate)

        def prior(node: _Node) -> tuple[jax.Array, jax.Array]:
            features = edit_features(situation, start, others, node.plan)
            legal = legal_edits(node.plan, start, substrate)
            logits = jnp.where(legal, self.prior(features), -jnp.inf)
            if self.objective.rescue is not None:
                # The prior never saw this objective, and would not propose an express leg.
                at_root = jnp.all(node.plan.stop == kept.stop)
                urged = at_root & _rescues(situation) & legal[0, :, BRANCH]
                first = jnp.where(urged, logits.max() + _RESCUE_LEAD, logits[0, :, BRANCH])
                logits = logits.at[0, :, BRANCH].set(first)
            return logits.ravel(), features

        def child(node: _Node, features: jax.Array, action: jax.Array) -> _Node:
            leg, stop, rejoin = jnp.unravel_index(action, (LEGS, len(covered), REJOINS))
            plan = drive(apply_edit(node.plan, leg, stop, rejoin), start, substrate)
            return _Node(plan, features[leg, stop] if self.teaches else None)

        def simulate(node: _Node, _number: jax.Array, _key: jax.Array) -> jax.Array:
            everyone = add_plan(calls, graph, vehicle, node.plan)
            return replay(graph, everyone, horizon_s, outlook, rules)[0]

        root = _Node(kept, jnp.zeros(len(FEATURES)) if self.teaches else None)
        return Problem(prior, child, simulate), root

    def horizon_s(self, situation: Situation) -> jax.Array:
        """When simulations end."""
        ahead_s = self.objective.horizon * situation.service.rules.max_ride_s
        return situation.depart_s + jnp.asarray(ahead_s).astype(int)

    def outlook(self, situation: Situation) -> Outlook:
        """The riders that simulations count, and what each is worth."""
        goal, ride_s = self.objective, situation.service.rules.max_ride_s
        slope = 1 / (goal.fade_to - goal.fade_from)
        fade = Fade(
            since_s=situation.depart_s,
            level=slope * (goal.fade_to - (1 - goal.haste)),
            per_arrival_s=slope * goal.haste / ride_s,
            per_request_s=slope * (1 - goal.haste) / ride_s,
            waiting=goal.waiting,
            rescue=0.0 if goal.rescue is None else goal.rescue,
        )
        simulated = situation.futures if self.futures else situation.rates
        until_s = situation.service.end_s + jnp.asarray(goal.overtime * ride_s).astype(int)
        return situation.outlook._replace(simulated=simulated, until_s=until_s, fade=fade)

    def _lesson(self, tree: Tree) -> EditLesson:
        gain = tree.value - tree.value[tree.statistics.parent]
        by_node = EditLesson(tree.state.features.astype(jnp.float16), tree.action % REJOINS, gain)
        shape = (self.strategy.waves, self.strategy.width)
        return jax.tree.map(lambda nodes: nodes[1:].reshape(*shape, *nodes.shape[1:]), by_node)


def _start(situation: Situation, covered: jax.Array, horizon_s: jax.Array) -> Start:
    service, rules = situation.service, situation.service.rules
    everywhere = jnp.full(len(covered), horizon_s)
    # The riders left uncovered: those of an instant leg at the horizon, were they to wait so long.
    left = candidate_windows(
        covered, everywhere, everywhere, rules._replace(max_wait_s=3 * rules.max_ride_s // 2)
    )
    unserved = reward(left, situation.outlook).T
    return Start(
        stop=situation.stop,
        depart_s=situation.depart_s,
        until_s=jnp.minimum(horizon_s, service.end_s + rules.max_ride_s),
        dwell_s=jnp.asarray(rules.dwell_s),
        ride_s=jnp.asarray(rules.max_ride_s),
        aboard=situation.leg_rewards(),
        unserved=unserved,
    )


def _rescues(situation: Situation) -> jax.Array:
    """[V] the stops to which driving at once would serve a real rider on a long trip."""
    graph, rules = situation.graph, situation.service.rules
    path_s = jnp.asarray(situation.service.substrate.path_s)
    label = leaving_label(graph, situation.vehicle, rules)[-1]
    arrive_s = situation.depart_s + path_s[situation.stop]
    riders = waiting_reward(
        candidate_windows(graph.covered, label, arrive_s, rules), situation.waiting
    )
    return jnp.any((riders > 0) & (_LONG_TRIP * rules.max_ride_s < path_s.T), axis=1)


def _with_plan(plans: Plan, vehicle: jax.Array, plan: Plan) -> Any:
    return jax.tree.map(lambda fleet, own: fleet.at[vehicle].set(own), plans, plan)
