"""A study's pictures."""

import io
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from od2n_jax.reports.palette import COLOURS
from od2n_jax.reports.text.study_tables import PLOTTED, curves

_MARKERS = "osD^vP"
_MOST_IN_LEGEND = 16


def plot(summary: pl.DataFrame, varied: Sequence[str], name: str, title: str) -> bytes:
    """One figure of summary.csv against what varies, as a PNG."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    def wrapped(text: Any, width: int) -> str:
        return textwrap.fill(str(text).replace(",", ", ").replace(",  ", ", "), width)

    along, lines = curves(summary, varied)
    label, unit = PLOTTED[name]
    numeric, picture = summary[along].dtype.is_numeric(), io.BytesIO()
    places = summary[along].unique(maintain_order=True).to_list()
    with rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(7, 4.4), layout="constrained")
        axes = figure.subplots()
        for index, (legend, line) in enumerate(lines.items()):
            mean, high = (unit * line[c].cast(float).to_numpy() for c in (name, f"{name}_high"))
            x = line[along].to_numpy() if numeric else np.array([*map(places.index, line[along])])
            style = _MARKERS[index % len(_MARKERS)] + "-" * numeric
            colour = COLOURS[index % len(COLOURS)]
            axes.errorbar(
                x,
                mean,
                high - mean,
                fmt=style,
                c=colour,
                capsize=3,
                ms=4,
                label=wrapped(legend, 45),
            )
            if not numeric:
                axes.set_xticks(range(len(places)), [wrapped(of, 22) for of in places], fontsize=8)
                axes.set_xlim(-0.5, len(places) - 0.5)
        if summary[along].dtype.is_integer():
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        axes.set(xlabel=along, ylabel=label)
        axes.set_title(textwrap.fill(title, 100), fontsize=9)
        axes.grid(alpha=0.3)
        if 1 < len(lines) <= _MOST_IN_LEGEND:
            figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=8)
        figure.savefig(picture, format="png", dpi=120, metadata={"Software": None})
    return picture.getvalue()
