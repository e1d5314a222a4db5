"""Planners by name, with the search budget of each effort and their priors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from od2n_jax.inputs.reading import counted
from od2n_jax.planners.base import Planner, future_span_s
from od2n_jax.planners.paper.uct import Uct, paper_input_count, uct_planner
from od2n_jax.planners.rounds.edits import KINDS
from od2n_jax.planners.rounds.features import FEATURES, greedy_prior, uniform_prior
from od2n_jax.planners.rounds.horizon import trial_horizon
from od2n_jax.planners.rounds.mcts import Mcts
from od2n_jax.planners.rounds.teams import team_size
from od2n_jax.planners.rounds.tuning import mcts_planner
from od2n_jax.planners.service import Service
from od2n_jax.planners.simple import Greedy, Random, greedy_planner
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.own_parts import prior_part, scalar_part
from od2n_jax.scenario.settings import Settings, flag
from od2n_jax.scenario.settings.parts import Part
from od2n_jax.simulation.day import first_capacity
from od2n_jax.simulation.policies import user_policy

if TYPE_CHECKING:
    from od2n_jax.prior.policy import Policy

Prior = Callable[[jax.Array], jax.Array]

SHIPPED_PRIORS = Path(__file__).parents[1] / "prior" / "data"

_MOST_UCT_BYTES = 8e9

_MOST_FUTURE_BYTES = 2e9


def make_planner(
    settings: Settings, service: Service, stop_ids: Sequence[str], prior: Prior | None = None
) -> Planner:
    """The planner of `--planner`, with the flags that tune it. `prior` replaces `--prior`."""
    check_parts(settings)
    if not len(service.depots):
        return Greedy()  # it is never asked
    match settings.planner:
        case "random":
            return Random()
        case "greedy":
            return greedy_planner(service)
        case "uct":
            return _fitting(uct_planner(settings.effort, None, settings.simulations), service)
        case "paper":
            prior = prior or paper_prior(settings.prior, stop_ids)
            return _fitting(uct_planner(settings.effort, prior, settings.simulations), service)
        case "mcts":
            prior = prior or edit_prior(settings.prior)
            planner = mcts_planner(service, settings.effort, prior, settings.simulations)
            return with_objective(settings, planner, service)
    function = settings.parts["planner"].function
    assert function
    return user_policy(function, service)


def check_parts(settings: Settings) -> None:
    """Settings that were read from results have only the names of a user's functions."""
    for name, part in settings.parts.items():
        if part.function is None:
            raise InputError(
                f"{flag(name)} {part} is a user's own, and results store only its name. In Python, "
                f"give the function as {name}."
            )


def with_objective(settings: Settings, planner: Mcts, service: Service) -> Mcts:
    """The same search, with the return that the settings ask for."""
    rescue, parts = planner.objective.rescue + settings.rescue, settings.parts
    futures = settings.future_count
    planner = replace(planner, objective=planner.objective._replace(rescue=rescue))
    if settings.horizon_value:
        fleet, stops = len(service.depots), len(service.substrate.leg_s)
        state = trial_horizon(team_size(fleet, planner.team), stops)
        planner = replace(planner, horizon_value=scalar_part(parts, "horizon_value", state))
    if settings.over_futures:
        returns = 1.0 + jnp.arange(futures, dtype=jnp.float32)
        planner = replace(planner, over_futures=scalar_part(parts, "over_futures", returns))
    return on_futures(planner, futures, service) if futures else planner


def on_futures(planner: Mcts, futures: int, service: Service) -> Mcts:
    """The same search on so many sampled futures, in place of the forecast's mean."""
    minutes = future_span_s(service.rules.max_ride_s) // 60 + 1
    planner = replace(planner, futures=futures, minutes=minutes)
    size = 3 * 4 * minutes * service.substrate.leg_s.size * (futures if planner.apart else 1)
    if size > _MOST_FUTURE_BYTES:
        raise InputError(
            f"--futures would need about {size / 1e9:.0f} GB for so many stops and this "
            f"--max-ride{', each by itself' * planner.apart}. Leave it out, "
            "to plan on the mean of all futures."
        )
    return planner


def _fitting(planner: Uct, service: Service) -> Uct:
    size = 3 * 4 * planner.future_count * first_capacity(service, planner)
    if size > _MOST_UCT_BYTES:
        raise InputError(
            f"{counted(planner.future_count, 'simulation')} a decision would need about "
            f"{size / 1e9:.0f} GB for their futures at this demand. Give fewer with --simulations."
        )
    return planner


def edit_prior(given: Path | str | None = None) -> Prior:
    """The prior of the default search, as `--prior` names it."""
    if isinstance(given, Part):
        return prior_part(given, len(FEATURES), range(1, len(KINDS) + 1))
    if given in ("greedy", "uniform"):
        return Partial(greedy_prior if given == "greedy" else uniform_prior)
    policy, names = _stored_prior(given, "mcts")
    inputs, kinds = policy.ends
    if not inputs or names != list(FEATURES[:inputs]) or kinds > len(KINDS):
        raise InputError(
            f"--prior {given} was trained on other features. Train it again with `od2n train`."
        )
    return policy


def paper_prior(given: Path | str | None, stop_ids: Sequence[str]) -> Prior:
    """That of the paper's search."""
    inputs, stops = paper_input_count(len(stop_ids)), len(stop_ids)
    if isinstance(given, Part):
        return prior_part(given, inputs, range(stops, stops + 1))
    if given == "uniform":
        return Partial(_same_for_all, jnp.zeros(stops))
    trained_on = (
        f"--prior {given} was trained on other stops, or on these in another order"
        if isinstance(given, Path)
        else "The shipped prior was trained on Manhattan's taxi zones"
    )
    policy, names = _stored_prior(given, "paper")
    if names != list(stop_ids) or policy.ends != (inputs, stops):
        raise InputError(
            f"{trained_on}, and the paper's prior is tied to its stops. Run `od2n train --planner "
            "paper` on these stops, and give the result as --prior."
        )
    return policy


def _same_for_all(logits: jax.Array, _inputs: jax.Array) -> jax.Array:
    return logits


def _stored_prior(given: Path | str | None, planner: str) -> tuple["Policy", list[str]]:
    from od2n_jax.inputs.prior_file import load_prior

    path = given if isinstance(given, Path) else SHIPPED_PRIORS / f"{planner}.safetensors"
    stored = load_prior(path)
    if stored.planner != planner:
        raise InputError(
            f"--prior {path} is for --planner {stored.planner}, not {planner}. Change either flag."
        )
    return stored.policy, stored.inputs
