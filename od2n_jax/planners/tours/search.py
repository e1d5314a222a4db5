"""The search for tours, by the waves that search the fleet's plans.

A call of the compiled program is a few waves, so that it can answer a request. A longer search
makes many calls, as its heat falls. Shapes: as in `timing`.
"""

from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import along_ways_s
from od2n_jax.planners.service import Service
from od2n_jax.planners.tours.moves import draw_edits
from od2n_jax.planners.tours.timing import TourProblem, Tours, TourTerms, timed, untagged
from od2n_jax.runtime.devices.options import LOOP_OPTIONS
from od2n_jax.search.waves import Edits, Task, WaveBudget, best_whole, improve, node_whole

_BUDGET = WaveBudget(waves=16, width=128, children=4)
_RIDERS_TIME = 2.5  # against a vehicle's
_HEAT = 0.1  # of the first wave, in direct drives
_WARM_SHARE = 0.9
_LEAST_PER_HOUR = 0.01
# A rider is worth at least so much of their time, or a tour would leave them out to save it.
_WORTH_S = 4 * 3600
_LONGEST_M = 2**23  # so that a tour's sum fits 32 bits


class Found(NamedTuple):
    """What some waves lead to."""

    latest: jax.Array  # [F, H] the tags to go on from
    best: Tours
    value: jax.Array  # [] of those


def tour_terms(service: Service) -> TourTerms:
    """As NumPy's arrays."""
    substrate, rules, terms = service.substrate, service.rules, service.terms
    stops, sparse = np.arange(len(substrate.leg_s)), bool((substrate.leg_s == UNLIMITED).any())

    def summed(of_leg: np.ndarray) -> np.ndarray:
        ends = stops[:, None], stops
        return along_ways_s(substrate.next_stop, *ends, lambda *leg: of_leg[leg[:2]])

    way_s = summed(substrate.leg_s + rules.dwell_s)
    moves = (way_s > 0) & (way_s < UNLIMITED)
    way_s -= rules.dwell_s * moves
    way_m = summed(np.ceil(1000 * substrate.distance_km.astype(float)).astype(int))
    way_m = way_m.clip(max=_LONGEST_M)
    in_overtime = service.closing_s > service.last_s
    worth = 3600 / max(terms.least_per_hour, _LEAST_PER_HOUR)
    return TourTerms(
        substrate=substrate._replace(approaches=None),
        way_s=way_s.astype(np.int32),  # type: ignore[arg-type]
        way_m=way_m.astype(np.int32),  # type: ignore[arg-type]
        dwell_s=rules.dwell_s,  # type: ignore[arg-type]
        last_s=service.closing_s if in_overtime else service.last_s,  # type: ignore[arg-type]
        per_m=float(way_s[moves].sum() / max(way_m[moves].sum(), 1)),  # type: ignore[arg-type]
        per_rider_s=0.0 if terms.thrifty else min(_RIDERS_TIME, worth / _WORTH_S),  # type: ignore[arg-type]
        worth=worth,  # type: ignore[arg-type]
        sparse=sparse,
    )


def anneal(problem: TourProblem, tags: Any, calls: int, direct_s: float, seed: Any) -> Tours:
    """The best tours found from [F, H] tags, on the host. `direct_s` is a usual rider's drive."""
    waves = np.arange(1, calls * _BUDGET.waves + 1, dtype=np.float32).reshape(calls, -1)
    heats = _HEAT * direct_s * np.maximum(1 - waves / (_WARM_SHARE * waves.size), 0)
    keys = np.random.default_rng(seed).integers(2**32, size=(calls, 4), dtype=np.uint32)
    problem, found = jax.device_put(problem), []
    for heat, key in zip(heats, keys, strict=True):
        found.append(_some_waves(problem, tags, heat, key))
        tags, found = found[-1].latest, [max(found, key=lambda each: float(each.value))]
    return jax.device_get(found[0].best)


@partial(jax.jit, compiler_options=LOOP_OPTIONS)
def _some_waves(problem: TourProblem, tags: jax.Array, heat: jax.Array, key: jax.Array) -> Found:
    chex.assert_shape(problem.boarded_s, (len(problem.kept), len(tags)))
    root = timed(problem, jnp.arange(len(tags))[:, None], tags[:, None])
    root = jax.tree.map(lambda field: field[:, 0], root)
    task = Task(partial(_propose, problem), partial(_simulate, problem))
    tree, _ = improve(task, root, _BUDGET, heat, jax.random.wrap_key_data(key, impl="unsafe_rbg"))
    latest = node_whole(tree, jnp.argmax(tree.value + heat[-1] * tree.luck))
    return Found(latest.tag, best_whole(tree), tree.value[tree.best])


def _value(problem: TourProblem, cost: jax.Array, riders: jax.Array) -> jax.Array:
    """Counted down from serving everyone, since small numbers keep more digits."""
    return -cost - problem.terms.worth * (problem.riders - riders)


def _propose(problem: TourProblem, tours: Tours, key: jax.Array) -> tuple[jax.Array, Edits, Tours]:
    value = _value(problem, tours.cost.sum(), tours.riders.sum())
    return value, draw_edits(problem, tours, key, _BUDGET.width), tours


def _simulate(
    problem: TourProblem, known: Tours, vehicles: jax.Array | None, tours: Tours
) -> jax.Array:
    if vehicles is None:
        # Two edits that are each sound may take in the same rider.
        rider, _, off = untagged(tours.tag.reshape(len(tours.tag), -1))
        rides = jnp.zeros((len(rider), len(problem.kept)), int)
        rides = rides.at[jnp.arange(len(rider))[:, None], rider].add(off)
        value = _value(problem, tours.cost.sum(1), tours.riders.sum(1))
        return jnp.where(rides.max(1) > 1, -jnp.inf, value)
    counts = jnp.stack([vehicles[:, 0] >= 0, vehicles[:, 0] != vehicles[:, 1]], axis=1)
    cost, riders = (
        old.sum() + jnp.sum(new - old[vehicles], axis=1, where=counts)
        for old, new in ((known.cost, tours.cost), (known.riders, tours.riders))
    )
    return _value(problem, cost, riders)
