"""Planners by name, with the search budget of each effort and their priors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import jax

from od2n_jax.inputs.reading import counted
from od2n_jax.planners.base import Planner, future_span_s
from od2n_jax.planners.paper.uct import Uct, paper_input_count, uct_planner
from od2n_jax.planners.rounds.edits import KINDS
from od2n_jax.planners.rounds.features import FEATURES
from od2n_jax.planners.rounds.mcts import Mcts
from od2n_jax.planners.rounds.tuning import mcts_planner
from od2n_jax.planners.service import Service
from od2n_jax.planners.simple import Greedy, Random, greedy_planner
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings
from od2n_jax.simulation.day import first_capacity
from od2n_jax.simulation.policies import user_policy

if TYPE_CHECKING:
    from od2n_jax.inputs.prior_file import StoredPrior

Prior = Callable[[jax.Array], jax.Array]

SHIPPED_PRIORS = Path(__file__).parents[1] / "prior" / "data"

_MOST_UCT_BYTES = 8e9

_MOST_FUTURE_BYTES = 2e9


def make_planner(
    settings: Settings, service: Service, stop_ids: Sequence[str], prior: Prior | None = None
) -> Planner:
    """The planner of `--planner`, with the flags that tune it. `prior` replaces `--prior`."""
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
            prior = prior or _paper_prior(settings.prior, stop_ids)
            return _fitting(uct_planner(settings.effort, prior, settings.simulations), service)
        case "mcts":
            prior = prior or edit_prior(settings.prior)
            planner = mcts_planner(service, settings.effort, prior, settings.simulations)
            rescue = planner.objective.rescue + settings.rescue
            planner = replace(planner, objective=planner.objective._replace(rescue=rescue))
            return on_futures(planner, settings.futures, service) if settings.futures else planner
    function = getattr(settings.planner, "function", None)
    if function is None:
        raise InputError(
            f"--planner {settings.planner} is a user's own, and results store only its name. In "
            "Python, give the function as planner."
        )
    return user_policy(function, service)


def on_futures(planner: Mcts, futures: int, service: Service) -> Mcts:
    """The same search on so many sampled futures, in place of the forecast's mean."""
    minutes = future_span_s(service.rules.max_ride_s) // 60 + 1
    size = 3 * 4 * minutes * service.substrate.leg_s.size * (futures if planner.crowded else 1)
    if size > _MOST_FUTURE_BYTES:
        raise InputError(
            f"--futures would need about {size / 1e9:.0f} GB for so many stops and this "
            f"--max-ride{', each by itself under limited seats' * planner.crowded}. Leave it out, "
            "to plan on the mean of all futures."
        )
    return replace(planner, futures=futures, minutes=minutes)


def _fitting(planner: Uct, service: Service) -> Uct:
    size = 3 * 4 * planner.future_count * first_capacity(service, planner)
    if size > _MOST_UCT_BYTES:
        raise InputError(
            f"{counted(planner.future_count, 'simulation')} a decision would need about "
            f"{size / 1e9:.0f} GB for their futures at this demand. Give fewer with --simulations."
        )
    return planner


def edit_prior(path: Path | None = None) -> Prior:
    """The trained prior of the default search: a user's, or the shipped one."""
    stored = _stored_prior(path, "mcts")
    inputs, kinds = stored.policy.ends
    if not inputs or stored.inputs != list(FEATURES[:inputs]) or kinds > len(KINDS):
        raise InputError(
            f"--prior {path} was trained on other features. Train it again with `od2n train`."
        )
    return stored.policy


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
    stored, ends = _stored_prior(path, "paper"), (paper_input_count(len(stop_ids)), len(stop_ids))
    if stored.inputs != list(stop_ids) or stored.policy.ends != ends:
        raise InputError(mismatch)
    return stored.policy


def _stored_prior(path: Path | None, planner: str) -> "StoredPrior":
    from od2n_jax.inputs.prior_file import load_prior

    stored = load_prior(path or SHIPPED_PRIORS / f"{planner}.safetensors")
    if stored.planner != planner:
        raise InputError(
            f"--prior {path} is for --planner {stored.planner}, not {planner}. Change either flag."
        )
    return stored
