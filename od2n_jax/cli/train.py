from pathlib import Path
from typing import Annotated

from od2n_jax.cli.flags import count, option, with_settings
from od2n_jax.inputs.reading import counted
from od2n_jax.runtime.console.terminal import COMMAND
from od2n_jax.scenario.features import Door, unused_by
from od2n_jax.scenario.settings import Settings

# Prices are of no use to it either, but released commands may give them.
_NO_FLAG = {*unused_by(Door.TRAIN), "fleet", "out"} - {"cost_per_km", "cost_per_hour"}


@with_settings(
    [name for name in Settings.model_fields if name not in _NO_FLAG],
    planner="Whose prior to train: mcts or paper. Default: mcts.",
    prior="What the first round's expert searches with. Default: the weights to start from.",
    effort="The expert's search budget. Default: high.",
    date="Fit demand only on requests made before this date's window. Default: on all.",
)
def train(
    settings: Settings,
    out: Annotated[Path, option("DIR", "Where to write, or the run to resume.")] = Path(
        "runs/prior"
    ),
    fleet: Annotated[
        list[int] | None,
        count("Vehicles on the expert's days. Repeatable. Default: 5, 10, 20 and 40; paper: 40."),
    ] = None,
    days: Annotated[
        int | None, count("Simulated days to train on, a round. Default: 7; paper: 100.")
    ] = None,
    held_out_days: Annotated[
        int | None, count("Further days to validate on. Default: a tenth as many.")
    ] = None,
    rounds: Annotated[
        int | None, count("Rounds of expert days and imitation. Default: 2; paper: 1.")
    ] = None,
    epochs: Annotated[
        int | None, count("Passes over the lessons, a round. Default: 30; paper: 20.")
    ] = None,
    advance_bookings: Annotated[
        float, option("SHARE", "The share of riders who book a day ahead.")
    ] = 0.0,
    init: Annotated[
        str | None,
        option(
            "FILE", "Weights to start from, or shipped or random. Default: shipped; paper: random."
        ),
    ] = None,
) -> None:
    """Train a prior for --prior, by imitating a long search on simulated days."""
    from od2n_jax.training.commands import Amounts, run_training
    from od2n_jax.training.student import Student

    out = out.expanduser()
    amounts = Amounts(fleet, days, held_out_days, rounds, epochs, advance_bookings)
    trained = run_training(settings, amounts, out, COMMAND, Student(init=init))
    losses = trained.losses[:, 1]
    print(
        f"Trained on {counted(trained.lessons, 'lesson')}. The held-out loss was {losses[0]:.3f} "
        f"after the last round's first epoch, and {losses.min():.3f} at its best.\n"
        f"The loss curve is {out / 'loss.png'}. To use the weights, give --prior {trained.path}"
    )
