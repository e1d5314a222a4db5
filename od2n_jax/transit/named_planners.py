"""Planners by name, with the search budget of each effort and their priors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np

from od2n_jax.errors import InputError
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.base import Planner, future_span_s
from od2n_jax.planners.edits import REJOINS
from od2n_jax.planners.features import FEATURES
from od2n_jax.planners.mcts import Mcts, Objective
from od2n_jax.planners.service import Service
from od2n_jax.planners.simple import Greedy, Random
from od2n_jax.planners.uct import Uct, paper_input_count, wave_budget
from od2n_jax.search.tree import Strategy
from od2n_jax.transit.day import first_capacity
from od2n_jax.transit.settings import Settings

Prior = Callable[[jax.Array], jax.Array]

SHIPPED_PRIORS = Path(__file__).parents[1] / "prior" / "data"

_UCT_SIMULATIONS = {"low": 128, "default": 256, "high": 4096}
# The paper leaves c open. These were tuned on simulated days.
_UCT_EXPLORATION = 0.07
_PAPER_EXPLORATION = 0.5
_MOST_UCT_BYTES = 8e9

# A simulation's cost grows with the fleet, so a larger fleet gets fewer waves.
# By effort: simulations in a wave, waves times vehicles, and the fewest and most waves.
_EDIT_BUDGETS = {"low": (8, 40, 1, 4), "default": (16, 120, 2, 32), "high": (64, 120, 2, 32)}

# A thin fleet makes long trips unless it hurries. A dense one can spare time for awkward riders.
_HASTE_BY_VEHICLES_PER_STOP = (0.15, 0.6), (0.95, 0.7)
# Short rides free seats, and a rider who is still waiting has probably been refused one.
_SEATS_OBJECTIVE = Objective(haste=0.9, waiting=3.0, overtime=0.5)

_MOST_FUTURE_BYTES = 2e9


def make_planner(
    settings: Settings, service: Service, stop_ids: Sequence[str], prior: Prior | None = None
) -> Planner:
    """The planner of `--planner`, with the flags that tune it. `prior` replaces `--prior`."""
    match settings.planner:
        case "random":
            return Random()
        case "greedy":
            return Greedy()
        case "uct":
            return _fitting(uct_planner(settings.effort, None, settings.simulations), service)
        case "paper":
            prior = prior or _paper_prior(settings.prior, stop_ids)
            return _fitting(uct_planner(settings.effort, prior, settings.simulations), service)
        case "mcts":
            planner = mcts_planner(service, settings.effort, prior or edit_prior(settings.prior))
            if settings.rescue:
                objective = planner.objective._replace(rescue=settings.rescue)
                planner = replace(planner, objective=objective)
            return on_futures(planner, settings.futures, service) if settings.futures else planner


def mcts_planner(service: Service, effort: str, prior: Prior) -> Mcts:
    """The default search."""
    width, work, fewest, most = _EDIT_BUDGETS[effort]
    waves = min(max(work // len(service.depots), fewest), most)
    per_stop = len(service.depots) / len(service.substrate.leg_s)
    haste = float(np.interp(per_stop, *_HASTE_BY_VEHICLES_PER_STOP))
    objective = _SEATS_OBJECTIVE if service.rules.seats < UNLIMITED else Objective(haste=haste)
    return Mcts(prior, edit_strategy(waves, width), objective)


def edit_strategy(waves: int, width: int, exploration: float = 0.0) -> Strategy:
    """Each wave gives one leaf all its children. Returns are not random, so the best is kept."""
    return Strategy(waves, width, width, "prior", "prior", "best", exploration)


def on_futures(planner: Mcts, futures: int, service: Service) -> Mcts:
    """The same search on so many sampled futures, in place of the forecast's mean."""
    minutes = future_span_s(service.rules.max_ride_s) // 60 + 1
    size = 3 * 4 * minutes * service.substrate.leg_s.size
    if size > _MOST_FUTURE_BYTES:
        raise InputError(
            f"--futures would need about {size / 1e9:.0f} GB for so many stops and this "
            "--max-ride. Leave it out, to plan on the mean of all futures."
        )
    return replace(planner, futures=futures, minutes=minutes)


def uct_planner(effort: str, prior: Prior | None, simulations: int | None = None) -> Uct:
    """The paper's search, with its prior or as classical UCT. `simulations` overrides `effort`."""
    exploration = _UCT_EXPLORATION if prior is None else _PAPER_EXPLORATION
    return Uct(prior, wave_budget(simulations or _UCT_SIMULATIONS[effort], exploration))


def _fitting(planner: Uct, service: Service) -> Uct:
    size = 3 * 4 * planner.future_count * first_capacity(service, planner)
    if size > _MOST_UCT_BYTES:
        raise InputError(
            f"{planner.future_count:,} simulations a decision would need about {size / 1e9:.0f} GB "
            "for their futures at this demand. Give fewer with --simulations."
        )
    return planner


def edit_prior(path: Path | None = None) -> Prior:
    """The trained prior of the default search: a user's, or the shipped one."""
    mismatch = f"--prior {path} was trained on other features. Train it again with `od2n train`."
    return _checked_prior(path, "mcts", FEATURES, (len(FEATURES), REJOINS), mismatch)


def _paper_prior(path: Path | None, stop_ids: Sequence[str]) -> Prior:
    trained_on = (
        f"--prior {path} was trained on other stops, or on these in another order"
        if path
        else "The shipped prior was trained on Manhattan's taxi zones"
    )
    mismatch = (
        f"{trained_on}, and the paper's prior is tied to its stops. Run `od2n train --planner "
        "paper` on these stops, and give the result as --prior."
    )
    ends = paper_input_count(len(stop_ids)), len(stop_ids)
    return _checked_prior(path, "paper", stop_ids, ends, mismatch)


def _checked_prior(
    path: Path | None, planner: str, inputs: Sequence[str], ends: tuple[int, int], mismatch: str
) -> Prior:
    from od2n_jax.prior.files import load_prior, policy_ends

    stored = load_prior(path or SHIPPED_PRIORS / f"{planner}.safetensors")
    if stored.planner != planner:
        raise InputError(
            f"--prior {path} is for --planner {stored.planner}, not {planner}. Change either flag."
        )
    if stored.inputs != list(inputs) or policy_ends(stored.policy) != ends:
        raise InputError(mismatch)
    return stored.policy
