"""The loss curve of a training run, as a table and a picture."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from od2n_jax.outputs.names import LOSS_PLOT, LOSS_TABLE
from od2n_jax.outputs.store.kinds import TRAINING
from od2n_jax.runtime.files.storage import replace_files


def write_curve(folder: Path, rounds: Sequence[np.ndarray]) -> None:
    """Write loss.csv and loss.png from each round's [epochs, 2] training and held-out losses."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    lines = ["round,epoch,training_loss,held_out_loss"]
    figure = Figure(figsize=(3 + 3 * len(rounds), 3.4), layout="constrained")
    # Each round has new lessons, so its losses get their own axes.
    for number, axes in enumerate(figure.subplots(1, len(rounds), squeeze=False)[0], 1):
        losses = rounds[number - 1]
        epochs = 1 + np.arange(len(losses))
        lines += [f"{number},{e},{a:.5f},{b:.5f}" for e, (a, b) in zip(epochs, losses, strict=True)]
        kept = np.argmin(losses[:, 1])
        axes.plot(epochs, losses[:, 0], ".-", color="#0072b2", label="training days")
        axes.plot(epochs, losses[:, 1], ".--", color="#d55e00", label="held-out days")
        axes.plot(epochs[kept], losses[kept, 1], "ko", fillstyle="none", ms=9, label="weights kept")
        axes.set(title=f"Round {number}", xlabel="epoch", ylabel="negative log-likelihood")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120, metadata={"Software": None})
    table = "\n".join([*lines, ""]).encode()
    replace_files(TRAINING, folder, {LOSS_PLOT: picture.getvalue(), LOSS_TABLE: table})
