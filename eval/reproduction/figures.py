"""The paper's figures, from the runs of `paper.py`. Bands and ± are 95% intervals over seeds."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from eval.reproduction.runs import (
    BINS,
    CURVE_STEP_S,
    FROM_KM,
    PLANNERS,
    WAITS,
    Records,
    Scale,
    rule_name,
)
from od2n_jax.outputs.statistics import interval
from od2n_jax.reports.pages.breakdowns import band_names
from od2n_jax.reports.palette import COLOURS
from od2n_jax.runtime.files.storage import write_atomically

_RULES = WAITS[:2]
_RIDE_MIN = 30
_KINDS = {
    "changes": ("Changes", [*map(str, range(BINS - 1)), f"{BINS - 1}+"]),
    "riding": ("Minutes on board", band_names(np.arange(BINS) * _RIDE_MIN / BINS)),
}


def draw_figures(records: Records, scale: Scale, folder: Path) -> None:
    figures = {"3": _figure_3(records, scale), "4": _figure_4(records, scale)}
    figures["7"] = _figure_7(records, scale)
    for wait in _RULES:
        figures[f"8-wait-{wait}"] = _by_fleet(records, scale, wait, "riding")
        figures[f"9-wait-{wait}"] = _by_fleet(records, scale, wait, "changes")
    for name, figure in figures.items():
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=90, metadata={"Software": None})
        write_atomically(folder / f"figure-{name}.png", picture.getvalue())


def _figure_3(records: Records, scale: Scale) -> Figure:
    figure, panels = _panels(1, len(_RULES), (5, 3.6))
    for axes, wait in zip(panels[0], _RULES, strict=True):
        _curves(axes, {planner: records.of(planner, scale.fleet, wait) for planner in PLANNERS})
        axes.set_title(f"{scale.fleet} vehicles. {rule_name(wait)}", fontsize=10)
    panels[0, -1].legend()
    return _timed(figure)


def _figure_7(records: Records, scale: Scale) -> Figure:
    figure, panels = _panels(len(_RULES), len(PLANNERS), (3.8, 3))
    for (row, column), axes in np.ndenumerate(panels):
        planner, wait = PLANNERS[column], _RULES[row]
        _curves(axes, {str(fleet): records.of(planner, fleet, wait) for fleet in scale.fleets})
        axes.set_title(f"{planner}. {rule_name(wait)}", fontsize=10)
    panels[-1, -1].legend(title="Vehicles", ncols=2)
    return _timed(figure)


def _figure_4(records: Records, scale: Scale) -> Figure:
    figure, panels = _panels(len(_RULES), len(PLANNERS), (3.8, 2.8))
    for (row, column), axes in np.ndenumerate(panels):
        planner, wait = PLANNERS[column], _RULES[row]
        _shares(axes, records.of(planner, scale.fleet, wait), "changes")
        axes.set_title(f"{planner}. {rule_name(wait)}", fontsize=10)
    return _by_distance(figure, "changes", f"{scale.fleet} vehicles")


def _by_fleet(records: Records, scale: Scale, wait: str, kind: str) -> Figure:
    figure, panels = _panels(len(scale.fleets), len(PLANNERS), (3.8, 1.8))
    for (row, column), axes in np.ndenumerate(panels):
        planner, fleet = PLANNERS[column], scale.fleets[row]
        _shares(axes, records.of(planner, fleet, wait), kind)
        axes.set_title(f"{planner}, {fleet} vehicles", fontsize=10)
    return _by_distance(figure, kind, rule_name(wait))


def _panels(rows: int, columns: int, size: tuple[float, float]) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(columns * size[0], rows * size[1] + 0.5), layout="constrained")
    return figure, figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)


def _timed(figure: Figure) -> Figure:
    figure.supxlabel("Hours since 09:00", fontsize=10)
    figure.supylabel("Unserved, % of the requests so far", fontsize=10)
    return figure


def _by_distance(figure: Figure, kind: str, basis: str) -> Figure:
    figure.suptitle(f"% of all requests of each distance. {basis}", fontsize=11)
    figure.supxlabel("Distance, km", fontsize=10)
    figure.supylabel(_KINDS[kind][0], fontsize=10)
    return figure


def _over_seeds(runs: Sequence[dict[str, Any]], name: str) -> np.ndarray:
    """[2, ...] the mean and half the interval, in %."""
    return np.apply_along_axis(interval, 0, 100 * np.array([run[name] for run in runs], float))


def _curves(axes: Any, lines: dict[str, list[dict[str, Any]]]) -> None:
    for (label, runs), colour in zip(lines.items(), COLOURS, strict=False):
        mean, half = _over_seeds(runs, "unserved")
        hours = np.arange(1, len(mean) + 1) * CURVE_STEP_S / 3600
        axes.plot(hours, mean, color=colour, label=label)
        axes.fill_between(hours, mean - half, mean + half, color=colour, alpha=0.15, lw=0)
    axes.set_ylim(0, 100)
    axes.grid(alpha=0.3)


def _shares(axes: Any, runs: Sequence[dict[str, Any]], kind: str) -> None:
    mean, half = (table.T for table in _over_seeds(runs, kind))
    axes.imshow(mean, origin="lower", cmap="Blues", vmin=0, vmax=70, aspect="auto")
    for (y, x), share in np.ndenumerate(mean):
        if share >= 0.5:
            doubt = "" if np.isnan(half[y, x]) else f"±{half[y, x]:.0f}"
            colour = "white" if share > 40 else "black"
            axes.text(x, y, f"{share:.0f}{doubt}", ha="center", va="center", size=8, c=colour)
    axes.set_xticks(range(len(FROM_KM)), band_names(FROM_KM))
    axes.set_yticks(range(BINS), _KINDS[kind][1])
