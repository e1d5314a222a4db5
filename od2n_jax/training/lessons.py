"""The expert's lessons among a training run's checkpoints."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import jax
import numpy as np

from od2n_jax.planners.curricula import curriculum
from od2n_jax.prior.imitation import Lessons
from od2n_jax.runtime.errors import InputError
from od2n_jax.training.checkpoints import Checkpoints


def day_name(number: int, day: int) -> str:
    """Of the checkpoint that holds the lessons of a round's day."""
    return f"round{number}-day{day}"


def joined(parts: Sequence[Lessons]) -> Lessons:
    return jax.tree.map(lambda *fields: np.concatenate(fields), *parts)


def stored_lessons(folder: Path) -> dict[str, np.ndarray]:
    """Those of every finished day, by name."""
    folder = folder.parent if folder.is_file() else folder
    checkpoints = Checkpoints(folder)
    recipe, days = checkpoints.recipe, []
    form, trained_on = curriculum(recipe["planner"], ()).structure, recipe["days"]
    rounds = range(1, recipe["rounds"] + 1)
    for number, day in product(rounds, range(trained_on + recipe["held_out_days"])):
        if checkpoints.has(name := day_name(number, day)):
            named = checkpoints.load(name, form)._asdict()
            if named.pop("searched", None) is not None:
                named["inputs"] = np.asarray(named["inputs"].flat())
            about = {"round": number, "day": day, "held_out": day >= trained_on}
            count = len(next(iter(named.values())))
            days.append(named | {k: np.full(count, v) for k, v in about.items()})
    if not days:
        raise InputError(f"The training in {folder} has finished no day yet. Resume it.")
    return dict(joined(days))
