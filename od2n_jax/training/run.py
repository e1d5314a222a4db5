"""A whole training run: rounds of expert days and imitation, and the files they leave."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from od2n_jax.demand.days import booked_a_day_ahead, draw_day
from od2n_jax.inputs.prior_file import FILE_NAME, StoredPrior, save_prior
from od2n_jax.network.fleet import SEAT, WHEELCHAIR_SPACE
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.planners.base import Planner
from od2n_jax.planners.curricula import curriculum
from od2n_jax.planners.rounds.features import FIRST_FEATURES, SECOND_FEATURES
from od2n_jax.planners.service import Service
from od2n_jax.prior.imitation import ADAM, Learner, Lessons, learn, new_learner, with_epochs
from od2n_jax.prior.policy import Policy, new_policy
from od2n_jax.reports.pages.loss_curve import write_curve
from od2n_jax.routing.ways import Access, Ways
from od2n_jax.runtime.console.terminal import Progress, within
from od2n_jax.runtime.errors import InputError
from od2n_jax.simulation.batch import days_that_fit
from od2n_jax.simulation.day import Day
from od2n_jax.simulation.driver import plan_days
from od2n_jax.training.checkpoints import Checkpoints, widened
from od2n_jax.training.lessons import day_name, joined


@dataclass(frozen=True)
class Recipe:
    """How to train. It is stored with the weights."""

    planner: str  # "mcts" or "paper"
    effort: str  # of the expert
    fleets: tuple[int, ...]  # the days take these in turn
    days: int  # to train on, in each round
    held_out_days: int
    rounds: int  # in each, the expert searches with the prior trained so far
    epochs: int  # in each round
    seed: int
    simulations: int | None = None  # of the expert, in place of its effort
    advance_bookings: float = 0.0  # the share of the riders who book a day ahead


class TrainingSite(NamedTuple):
    """Where to train."""

    service: Service  # without a roster, each day draws its own depots
    ways: Ways | None
    stop_ids: Sequence[str]
    description: dict[str, Any]  # stored with the weights


class Changes(NamedTuple):
    """What a user has put in place of the usual parts."""

    optimiser: Any = ADAM
    first_prior: Any = None  # that the first round's expert searches with, if not the first weights
    with_objective: Callable[[Any, Service], Planner] | None = None  # for the expert of mcts
    identity: Mapping[str, Any] = {}  # what tells each from another, as JSON


class Trained(NamedTuple):
    """The outcome of a run."""

    path: Path
    lessons: int
    losses: np.ndarray  # [epochs, 2] of the last round


def train_prior(
    recipe: Recipe,
    sites: Sequence[TrainingSite],
    start: Any,
    folder: Path,
    devices: Sequence[Any],
    progress: Progress,
    changes: Changes = Changes(),  # noqa: B008
) -> Trained:
    """Train into `folder`, resuming from whatever an earlier run of the same recipe left there.

    The days take the sites in turn, as they do the fleets. `start` is a network, or None.
    """
    return _Run(recipe, sites, folder, devices, progress, changes).finish(start)


class _Run:
    def __init__(
        self,
        recipe: Recipe,
        sites: Sequence[TrainingSite],
        folder: Path,
        devices: Sequence[Any],
        progress: Progress,
        changes: Changes,
    ) -> None:
        self.recipe, self.sites, self.folder = recipe, sites, folder
        self.devices, self.progress, self.changes = devices, progress, changes
        self.curriculum = curriculum(recipe.planner, sites[0].stop_ids)
        self.settings = {**asdict(recipe), "fleets": list(recipe.fleets), **changes.identity}
        if not recipe.advance_bookings:
            del self.settings["advance_bookings"]
        # Later features are left out, so that a run which began without them is still the same run.
        known = FIRST_FEATURES if recipe.planner == "mcts" else None
        digest = hashlib.sha256(repr(self.curriculum.inputs[:known]).encode())
        for leaf in jax.tree.leaves([_identity(site.service) for site in sites]):
            digest.update(np.asarray(leaf).tobytes())
        inputs = {"stops, demand, window or rules": digest.hexdigest()}
        self.checkpoints = Checkpoints(folder, self.settings | inputs)
        if recipe.planner == "mcts" and self.checkpoints.from_scratch:
            sizes, names = self.curriculum.sizes, self.curriculum.inputs[:SECOND_FEATURES]
            self.curriculum = self.curriculum._replace(sizes=(len(names), *sizes[1:]), inputs=names)

    def finish(self, start: Any) -> Trained:
        recipe, start = self.recipe, None if self.checkpoints.from_scratch else start
        policy = start
        if isinstance(start, Policy):
            policy = widened(start, new_policy(self.curriculum.sizes, recipe.seed))
        training: list[Lessons] = []
        held_out: list[Lessons] = []
        curves = []
        for number in range(1, recipe.rounds + 1):
            days = self._play(number, (number == 1 and self.changes.first_prior) or policy)
            training += days[: recipe.days]
            held_out += days[recipe.days :]
            lessons = joined(training), joined(held_out)
            counts = [len(jax.tree.leaves(part)[0]) for part in lessons]
            if min(counts) == 0:
                raise InputError(
                    "The expert's days hold nothing to learn from. Lengthen the window, or raise "
                    "--days or --demand-scale."
                )
            learner = self._imitate(number, policy, *lessons)
            policy = learner.best
            curves.append(learner.losses)
            write_curve(self.folder, curves)

        path = self.folder / FILE_NAME
        described = [site.description for site in self.sites]
        made = self.settings | ({"sites": described} if described[1:] else described[0])
        if len(set(epochs := [*map(len, curves)])) > 1:
            made["epochs"] = epochs
        save_prior(path, StoredPrior(learner.best, recipe.planner, self.curriculum.inputs, made))
        return Trained(path, counts[0], curves[-1])

    def _play(self, number: int, policy: Policy | None) -> list[Lessons]:
        """The lessons of each day of a round."""
        recipe, devices = self.recipe, self.devices
        names = [day_name(number, day) for day in range(recipe.days + recipe.held_out_days)]
        missing = [day for day, name in enumerate(names) if not self.checkpoints.has(name)]
        parts = defaultdict(list)
        for day in missing:
            parts[day % len(self.sites), recipe.fleets[day % len(recipe.fleets)]].append(day)
        label = f"Round {number}: expert days, {len(names) - len(missing)} of {len(names)} found"
        if not missing:
            with self.progress(label) as report:
                report(1)
        # Each fleet compiles anew and goes at its own pace.
        for part, ((_, fleet), days) in enumerate(parts.items(), 1):
            size = days_that_fit(self._day(number, days[0], fleet, policy), len(days), devices)
            of_parts = f", part {part} of {len(parts)}" * (len(parts) > 1)
            with self.progress(label + of_parts) as report:
                for first in range(0, len(days), size):
                    batch = days[first : first + size]
                    played = plan_days(
                        [self._day(number, day, fleet, policy) for day in batch],
                        devices,
                        on_progress=within(report, first, len(batch), len(days)),
                    )
                    for day, own in zip(batch, played, strict=True):
                        self.checkpoints.save(names[day], self.curriculum.select(own.lessons))
        return [self.checkpoints.load(name, self.curriculum.structure) for name in names]

    def _day(self, number: int, day: int, fleet: int, policy: Policy | None) -> Day:
        """A simulated day of a round, for the expert to plan."""
        recipe = self.recipe
        rng = np.random.default_rng([recipe.seed, number, day])
        seed = int(rng.integers(2**32))
        (service, ways, stop_ids, _), wishes = self.sites[day % len(self.sites)], None
        if not service.fleet.rostered:
            service = service.from_depots(rng.integers(len(stop_ids), size=fleet, dtype=np.int32))
        requests = draw_day(service.demand, seed, service.start_s, service.end_s)
        if recipe.advance_bookings:
            ahead = rng.random(len(requests.time_s)) < recipe.advance_bookings
            requests, wishes = booked_a_day_ahead(requests, ahead)
        expert = self.curriculum.expert(service, recipe.effort, recipe.simulations, policy)
        if self.changes.with_objective:
            expert = self.changes.with_objective(expert, service)
        return Day(service, requests, seed, expert, wishes, Access(ways) if ways else None)

    def _imitate(
        self, number: int, policy: Policy | None, training: Lessons, held_out: Lessons
    ) -> Learner:
        recipe, name = self.recipe, f"round{number}-learner"
        policy, method = (
            policy or new_policy(self.curriculum.sizes, recipe.seed),
            self.changes.optimiser,
        )
        learner = new_learner(policy, 0, method)
        if self.checkpoints.has(name):
            learner = self.checkpoints.load(name, learner)
        done = int(np.isfinite(learner.losses[:, 0]).sum())
        # The next round's days were planned with this one's weights, which must therefore stand.
        days = range(recipe.days + recipe.held_out_days)
        if any(self.checkpoints.has(day_name(number + 1, day)) for day in days) and done:
            return with_epochs(learner, done)
        if done > recipe.epochs:
            raise InputError(
                f"--out {self.folder} holds a training run of {done} epochs. Give --epochs {done} "
                "or more, or another --out."
            )
        learner = with_epochs(learner, recipe.epochs)
        with self.progress(f"Round {number}: imitation") as report:
            epochs = learn(
                learner, self.curriculum.loss, training, held_out, recipe.seed, self.devices, method
            )
            for learner in epochs:
                if not np.isfinite(learner.losses[done]).all():
                    raise InputError("The loss is not a finite number. Lower the optimizer's rate.")
                done += 1
                self.checkpoints.save(name, learner)
                report(done / recipe.epochs)
        return learner


def _identity(service: Service) -> Any:
    """What a run must share with the one that it resumes. Checkpoints depend on this order."""
    substrate, rules, demand, fleet, start_s, end_s, terms, *own = service
    shifts = fleet.depots, fleet.start_s, fleet.end_s, fleet.places[:, SEAT], fleet.home_s
    further: list[Any] = [(terms.notice_s, terms.least_per_hour)] * terms.on_host
    further += [shifts] * fleet.rostered + [True] * terms.ahead
    # These count only where one is in use, so that a run which began without them still resumes.
    spaces, first = fleet.places[:, WHEELCHAIR_SPACE], Rules._fields.index("detour_permille")
    limits = terms.promise_s, rules.detour_permille, fleet.range_m.min()
    if rules.change_s or terms.thrifty or spaces.any() or min(limits) < UNLIMITED:
        further += [rules[first:], terms, spaces, fleet.range_m]
    return substrate, rules[:first], demand, start_s, end_s, further, own
