"""How far the time left that commands show is from the truth, with nothing compiled beforehand.

Beside it is the plain estimate, which divides all the time so far by the share that is done.

    python -m eval.timing.time_left
"""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from eval.harness import REFERENCE, ROOT, in_fresh_process, print_table, save, size, sized
from od2n_jax.inputs.reading import say_nothing
from od2n_jax.runtime.console.terminal import Voice
from od2n_jax.runtime.console.time_left import time_left

LAST_S = size(2, 1e-6)
"""Nearer to the end than this, an error of one step would look large and matter to nobody."""


def a_run(voice: Voice) -> None:
    from od2n_jax.api.evaluation import run_settings
    from od2n_jax.scenario.settings import parse_settings

    run_settings(parse_settings(sized(REFERENCE)), None, voice, split_cpu=True)


def a_study(voice: Voice) -> None:
    from od2n_jax.studies.commands import run_design
    from od2n_jax.studies.design import Design, read_design

    design = read_design(Path(ROOT, "examples", "fleet.toml"), say_nothing)
    run_design(size(design, Design(sized({**design.base}), {}, 2)), None, voice)


def errors(work: Callable[[Voice], None]) -> dict[str, Any]:
    """As percentages of the true time left, over all the reports that came with an estimate."""
    os.environ["OD2N_CACHE"] = "off"
    off: dict[str, list[float]] = {"shown": [], "plain": []}

    @contextmanager
    def progress(_label: str) -> Iterator[Callable[[float], None]]:
        began_s, reports = time.monotonic(), []
        with time_left() as left:
            yield lambda share: reports.append((time.monotonic(), share, left.after(share)))
        ended_s = time.monotonic()
        for at_s, share, shown_s in reports:
            if share > 0 and (true_s := ended_s - at_s) >= LAST_S:
                off["plain"].append((at_s - began_s) * (1 - share) / share / true_s - 1)
                off["shown"] += [] if shown_s is None else [shown_s / true_s - 1]

    began_s = time.monotonic()
    work(Voice(say_nothing, progress))
    found: dict[str, Any] = {"seconds": round(time.monotonic() - began_s, 1)}
    for name, shares in off.items():
        percent = 100 * np.abs(shares or [np.nan])
        sizes = {"first": percent[0], "median": np.median(percent), "worst": percent.max()}
        found[name] = {"estimates": len(shares)} | {k: round(v, 1) for k, v in sizes.items()}
    return found


def main() -> None:
    works = {"reference morning": a_run, "examples/fleet.toml": a_study}
    results = {name: in_fresh_process(errors, work) for name, work in works.items()}
    save("time_left", results)
    print_table(
        ["work", "estimate", "reports", "first is off by (%)", "median (%)", "worst (%)"],
        (
            [name, kind, *results[name][kind].values()]
            for name in works
            for kind in ("shown", "plain")
        ),
    )


if __name__ == "__main__":
    main()
