from pathlib import Path
from typing import Annotated

from od2n_jax.cli.flags import RunFolder, option, with_settings
from od2n_jax.runtime.console.terminal import COMMAND
from od2n_jax.scenario.settings import Settings


@with_settings(
    ["line_cost_per_km", "line_cost_per_hour", "layover"],
    line_cost_per_km="The price of a kilometre on the fixed lines. Default: the run's.",
    line_cost_per_hour="The price of a vehicle's hour on the fixed lines. Default: the run's.",
    layover="How long vehicles stand between trips, as a share of their running time. Default: "
    "the run's.",
)
def routes(
    settings: Settings,
    folder: RunFolder,
    out: Annotated[
        Path | None, option("FILE", "Where to write the table. Default: DIR/routes.csv.")
    ] = None,
) -> None:
    """Rank a run's fixed routes by cost a boarding, and by the riders who have no other way."""
    from od2n_jax.api.line_ranking import rank_routes
    from od2n_jax.reports.text.routes import format_routes

    table, about, path = rank_routes(folder, settings.given(), out, COMMAND)
    print(f"{format_routes(table, about)}\n\nEvery route is in {path}")
