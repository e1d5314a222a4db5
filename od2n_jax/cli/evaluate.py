"""`od2n evaluate`."""

from od2n_jax.cli.flags import with_settings
from od2n_jax.cli.terminal import note, progress
from od2n_jax.transit.settings import Settings


@with_settings()
def evaluate(settings: Settings) -> None:
    """Plan a day, route its riders and report the figures.

    With no files, it plans a simulated morning in Manhattan.
    """
    from od2n_jax.api import run_settings
    from od2n_jax.outputs.folder import REPORT, output_folder
    from od2n_jax.outputs.table import format_summary

    folder = output_folder(settings)
    run = run_settings(settings, folder, note, progress("Planning"), settings.planner == "mcts")
    print(format_summary(run.summary))
    print(f"\nThe timetable, the riders' journeys and the figures are in {folder}")
    print(f"To see the day, open {folder / REPORT}")
