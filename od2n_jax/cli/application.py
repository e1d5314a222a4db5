"""What `od2n kserver` and `od2n switching` share."""

import json
from typing import Annotated, Any

import typer

from od2n_jax.cli.flags import count
from od2n_jax.inputs.reading import Reading, counted
from od2n_jax.runtime.console.terminal import note
from od2n_jax.scenario.settings import Settings

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]
Realisations = Annotated[int, count("How many to run, as one batch.", 1000)]
SETTINGS = [name for name in Settings.model_fields if name in ("device", "seed", "encoding")]


def reading_of(settings: Settings) -> Reading:
    return Reading(note, encoding=settings.encoding, offers_columns=False)


def show(results: dict[str, Any], as_json: bool, cost: str) -> None:
    """Print each method's mean cost, and what it saves on the baseline."""
    if as_json:
        print(json.dumps(results, indent=2))
        return
    import numpy as np

    from od2n_jax.outputs.statistics import interval
    from od2n_jax.reports.text.tables import format_columns

    baseline, rows = results["baseline"], []
    for method, costs in results["costs"].items():
        half = interval(np.subtract(results["costs"][baseline], costs))[1]
        doubt = f" ± {100 * half / results['mean_cost'][baseline]:.1f}" if half > 0 else ""
        saving = "" if method == baseline else f"{100 * results['saving'][method]:.1f}{doubt}"
        rows.append([method, f"{results['mean_cost'][method]:,.1f}", saving])
    print(format_columns(["method", cost, f"saving on {baseline}, %"], rows))
    print(
        f"\nMeans and paired 95% intervals over {counted(results['realisations'], 'realisation')}, "
        f"seed {results['seed']}. Once compiled, the search took "
        f"{results['timings']['realisation_s']:.2f} s each on the {results['device'].upper()}."
    )
