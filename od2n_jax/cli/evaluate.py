from od2n_jax.cli.flags import with_settings
from od2n_jax.runtime.console.terminal import COMMAND
from od2n_jax.scenario.settings import Settings


@with_settings()
def evaluate(settings: Settings) -> None:
    """Plan a day, route its riders and report the figures.

    With no files, it plans a simulated morning in Manhattan.
    """
    from od2n_jax.api.evaluation import run_settings
    from od2n_jax.outputs.names import REPORT
    from od2n_jax.outputs.store.folder import output_folder
    from od2n_jax.reports.text.tables import format_summary

    folder = output_folder(settings)
    run = run_settings(settings, folder, COMMAND, settings.planner == "mcts")
    print(format_summary(run.summary))
    print(f"\nThe timetable, the riders' journeys and the figures are in {folder}")
    print(f"To see the day, open {folder / REPORT}")
