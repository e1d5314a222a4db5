"""A whole training run: rounds of expert days and imitation, and the files they leave."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from od2n_jax.demand.days import draw_day
from od2n_jax.errors import InputError
from od2n_jax.planners.service import Service
from od2n_jax.prior.files import FILE_NAME, StoredPrior, save_prior
from od2n_jax.prior.imitation import Learner, Lessons, learn, new_learner
from od2n_jax.prior.policy import Policy, new_policy
from od2n_jax.training.checkpoints import Checkpoints
from od2n_jax.training.courses import course
from od2n_jax.training.curve import write_curve
from od2n_jax.training.expert import join_lessons, play_days

Progress = Callable[[str], AbstractContextManager[Callable[[float], None]]]

# A CPU takes the days of a batch in turn, so a small batch costs nothing and loses less to a kill.
_DAYS_PER_CPU = 4
_DAYS_PER_ACCELERATOR = 32


@dataclass(frozen=True)
class Recipe:
    """How to train. It is stored with the weights."""

    planner: str  # "mcts" or "paper"
    effort: str  # of the expert
    fleets: tuple[int, ...]  # the days take these in turn
    days: int  # to train on, in each round
    held_out_days: int
    rounds: int  # after the first, the expert searches with the prior trained so far
    epochs: int  # in each round
    seed: int


class Ground(NamedTuple):
    """Where to train."""

    service: Service  # its depots are ignored: each day draws its own
    stop_ids: Sequence[str]
    description: dict[str, Any]  # stored with the weights


class Trained(NamedTuple):
    """The outcome of a run."""

    path: Path
    lessons: int
    losses: np.ndarray  # [epochs, 2] of the last round


def train_prior(
    recipe: Recipe, ground: Ground, folder: Path, devices: Sequence[Any], progress: Progress
) -> Trained:
    """Train into `folder`, resuming from whatever an earlier run of the same recipe left there."""
    return _Run(recipe, ground, folder, devices, progress).finish()


class _Run:
    def __init__(
        self,
        recipe: Recipe,
        ground: Ground,
        folder: Path,
        devices: Sequence[Any],
        progress: Progress,
    ) -> None:
        self.recipe, self.ground, self.folder = recipe, ground, folder
        self.devices, self.progress = devices, progress
        self.course = course(recipe.planner, ground.stop_ids)
        self.settings = {**asdict(recipe), "fleets": list(recipe.fleets)}
        digest = hashlib.sha256(repr(self.course.inputs).encode())
        for leaf in jax.tree.leaves(ground.service._replace(depots=np.zeros(0, np.int32))):
            digest.update(np.asarray(leaf).tobytes())
        inputs = {"stops, demand, window or rules": digest.hexdigest()}
        self.checkpoints = Checkpoints(folder, self.settings | inputs)

    def finish(self) -> Trained:
        recipe = self.recipe
        policy: Policy | None = None
        training: list[Lessons] = []
        held_out: list[Lessons] = []
        curves = []
        for number in range(1, recipe.rounds + 1):
            days = self._play(number, policy)
            training += days[: recipe.days]
            held_out += days[recipe.days :]
            lessons = join_lessons(training), join_lessons(held_out)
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
        made = self.settings | self.ground.description
        save_prior(path, StoredPrior(learner.best, recipe.planner, self.course.inputs, made))
        return Trained(path, counts[0], curves[-1])

    def _play(self, number: int, policy: Policy | None) -> list[Lessons]:
        """The lessons of each day of a round."""
        recipe, devices = self.recipe, self.devices
        names = [f"round{number}-day{day}" for day in range(recipe.days + recipe.held_out_days)]
        missing = [day for day, name in enumerate(names) if not self.checkpoints.has(name)]
        per_device = _DAYS_PER_CPU if devices[0].platform == "cpu" else _DAYS_PER_ACCELERATOR
        size, done = per_device * len(devices), len(names) - len(missing)
        with self.progress(f"Round {number}: expert days, {done} of {len(names)} found") as report:
            for fleet in dict.fromkeys(recipe.fleets):
                days = [day for day in missing if recipe.fleets[day % len(recipe.fleets)] == fleet]
                for batch in (days[first : first + size] for first in range(0, len(days), size)):
                    shares = done / len(names), len(batch) / len(names)
                    played = self._play_batch(
                        number,
                        batch,
                        fleet,
                        policy,
                        lambda part, s=shares: report(s[0] + part * s[1]),
                    )
                    for day, lessons in zip(batch, played, strict=True):
                        self.checkpoints.save(names[day], self.course.select(lessons))
                    done += len(batch)
        return [self.checkpoints.load(name, self.course.structure) for name in names]

    def _play_batch(
        self,
        number: int,
        days: list[int],
        fleet: int,
        policy: Policy | None,
        report: Callable[..., None],
    ) -> list[Lessons]:
        service = self.ground.service
        rngs = [np.random.default_rng([self.recipe.seed, number, day]) for day in days]
        seeds = [int(rng.integers(2**32)) for rng in rngs]
        depots = (
            rng.integers(len(self.ground.stop_ids), size=fleet, dtype=np.int32) for rng in rngs
        )
        services = [service._replace(depots=stops) for stops in depots]
        requests = [
            draw_day(service.demand, seed, service.start_s, service.end_s) for seed in seeds
        ]
        expert = self.course.expert(services[0], self.recipe.effort, policy)
        return play_days(services, requests, seeds, expert, self.devices, report)

    def _imitate(
        self, number: int, policy: Policy | None, training: Lessons, held_out: Lessons
    ) -> Learner:
        recipe, name = self.recipe, f"round{number}-learner"
        learner = new_learner(policy or new_policy(self.course.sizes, recipe.seed), recipe.epochs)
        if self.checkpoints.has(name):
            learner = self.checkpoints.load(name, learner)
        with self.progress(f"Round {number}: imitation") as report:
            epochs = learn(learner, self.course.loss, training, held_out, recipe.seed, self.devices)
            for learner in epochs:
                self.checkpoints.save(name, learner)
                report(float(np.mean(np.isfinite(learner.losses[:, 0]))))
        return learner
