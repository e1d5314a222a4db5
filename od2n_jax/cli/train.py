"""`od2n train`."""

from pathlib import Path
from typing import Annotated

import typer

from od2n_jax.cli.flags import with_settings
from od2n_jax.cli.terminal import note, progress
from od2n_jax.errors import InputError
from od2n_jax.transit.settings import Settings, parse_settings

_NOT_FOR_TRAINING = {"requests", "fleet", "prior", "futures", "rescue", "depots", "surge", "out"}
_RECORDED = (
    "start end speed demand_scale sample max_wait max_ride seats dwell transfer_time max_transfers"
)
# Days to train on, rounds, epochs and fleets.
_DEFAULTS = {"mcts": (7, 2, 30, [5, 10, 20, 40]), "paper": (100, 1, 20, [40])}


def _count(help_text: str) -> typer.models.OptionInfo:
    return typer.Option(min=1, max=100_000, metavar="N", help=help_text, show_default=False)


@with_settings(
    [name for name in Settings.model_fields if name not in _NOT_FOR_TRAINING],
    planner="Whose prior to train: mcts or paper. Default: mcts.",
    effort="The expert's search budget. Default: high.",
    date="Fit demand only on requests made before this date's window. Default: on all.",
)
def train(
    settings: Settings,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write, or the run to resume.")
    ] = Path("runs/prior"),
    fleet: Annotated[
        list[int] | None,
        _count("Vehicles on the expert's days. Repeatable. Default: 5, 10, 20 and 40; paper: 40."),
    ] = None,
    days: Annotated[
        int | None, _count("Simulated days to train on, a round. Default: 7; paper: 100.")
    ] = None,
    held_out_days: Annotated[
        int | None, _count("Further days to validate on. Default: a tenth as many.")
    ] = None,
    rounds: Annotated[
        int | None, _count("Rounds of expert days and imitation. Default: 2; paper: 1.")
    ] = None,
    epochs: Annotated[
        int | None, _count("Passes over the lessons, a round. Default: 30; paper: 20.")
    ] = None,
) -> None:
    """Train a prior for --prior, by imitating a long search on simulated days."""
    if settings.planner not in _DEFAULTS:
        raise InputError(f"--planner {settings.planner} has no prior. Give mcts or paper.")
    usual_days, usual_rounds, usual_epochs, usual_fleets = _DEFAULTS[settings.planner]
    fleets = tuple(parse_settings({"fleet": size}).fleet for size in fleet or usual_fleets)

    from od2n_jax.runtime.devices import on_device
    from od2n_jax.storage import check_writable

    out = out.expanduser()
    check_writable(out, ["prior.safetensors", "loss.csv", "loss.png"])
    with on_device(settings.device, split_cpu=True, kernels=settings.kernels) as devices:
        from od2n_jax.training.run import Ground, Recipe, train_prior
        from od2n_jax.transit.scenario import load_background

        background = load_background(settings, note)
        if not background.has_model:
            raise InputError(
                "There is no demand to simulate days from. Give --history, --od-matrix or "
                "--demand-model."
            )
        days = days or usual_days
        recipe = Recipe(
            planner=settings.planner,
            effort=settings.effort if "effort" in settings.model_fields_set else "high",
            fleets=fleets,
            days=days,
            held_out_days=held_out_days or -(-days // 10),
            rounds=rounds or usual_rounds,
            epochs=epochs or usual_epochs,
            seed=settings.seed,
            simulations=settings.simulations,
        )
        described = {name: getattr(settings, name) for name in _RECORDED.split()}
        described |= {"forecast": settings.forecast_kind, "demand": background.demand_source}
        ground = Ground(background.service, background.stops.ids, described)
        kind = f"{devices[0].platform.upper()} device{'s' * (len(devices) > 1)}"
        note(f"Training on {len(devices)} {kind}, into {out}.")
        trained = train_prior(recipe, ground, out, devices, progress)

    losses = trained.losses[:, 1]
    print(
        f"Trained on {trained.lessons:,} lessons. The held-out loss was {losses[0]:.3f} after the "
        f"last round's first epoch, and {losses.min():.3f} at its best.\n"
        f"The loss curve is {out / 'loss.png'}. To use the weights, give --prior {trained.path}"
    )
