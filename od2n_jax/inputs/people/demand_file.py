"""The demand-model file: the models of one set of stops, by the name of their forecast."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from od2n_jax.demand.model import DemandModel, Doubt, blank_model
from od2n_jax.inputs.reading import counted
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import read_tensors, tensors_output, write_tensors

_KIND = "demand model"
_VERSION = 1
MODEL_FILE = tensors_output(_KIND)


def save_models(
    path: Path,
    models: Mapping[str, DemandModel],
    stop_ids: Sequence[str],
    source: str,
    synthetic: bool = False,
) -> None:
    """Write models by forecast name. `source` says, for people, what they were made from."""
    tensors = {
        f"{forecast}/{name}": array
        for forecast, model in models.items()
        for name, array in _arrays(model).items()
    }
    about = {"stop_ids": list(stop_ids), "source": source} | (
        {"synthetic": True} if synthetic else {}
    )
    write_tensors(path, _KIND, _VERSION, tensors, about)


def load_model(path: Path, stop_ids: Sequence[str], forecast: str = "adaptive") -> DemandModel:
    """One of a file's models. Its stops must be `stop_ids`, and are put in that order."""
    tensors, metadata, _ = read_tensors(path, _KIND, _VERSION)
    order = _order_of_stops(path, metadata.get("stop_ids", []), stop_ids)
    if f"{forecast}/pair" not in tensors:
        held = " or ".join(sorted({name.partition("/")[0] for name in tensors}))
        raise InputError(
            f"{path} holds no {forecast} model. Give --forecast {held}, or run `od2n fit` again "
            "without --forecast."
        )
    arrays = []
    for name, like in _arrays(blank_model(len(order))).items():
        array = tensors.get(f"{forecast}/{name}")
        if array is None or array.shape != like.shape or not np.all(np.isfinite(array)):
            raise InputError(f"{path} is damaged: its {name} is unusable. Run `od2n fit` again.")
        if name.endswith("pair"):
            array = array[np.ix_(order, order)]
        elif name.endswith(("origin", "destination")):
            array = array[..., order]
        arrays.append(np.asarray(array, np.float32, order="C"))
    per_s, pair, origin, destination, *doubt = arrays
    return DemandModel(per_s, pair, origin, destination, Doubt(*doubt))


def fitted_stops(path: Path) -> list[str]:
    return list(read_tensors(path, _KIND, _VERSION).metadata.get("stop_ids", []))


def is_synthetic(path: Path) -> bool:
    """Whether the models were fitted on synthetic trips."""
    return bool(read_tensors(path, _KIND, _VERSION).metadata.get("synthetic"))


def _arrays(model: DemandModel) -> dict[str, Any]:
    rates = model._asdict()
    doubt = rates.pop("doubt")._asdict()
    del rates["by_period"]  # no fitted model has it
    return rates | {f"doubt/{name}": array for name, array in doubt.items()}


def _order_of_stops(path: Path, fitted: Sequence[str], wanted: Sequence[str]) -> list[int]:
    index = {stop: i for i, stop in enumerate(fitted)}
    lacking, extra = set(wanted) - set(index), set(index) - set(wanted)
    if lacking or extra:
        example = f"it lacks stop {min(lacking)}" if lacking else f"it also has stop {min(extra)}"
        raise InputError(
            f"{path} was fitted on {counted(len(fitted), 'stop')}, unlike this run's "
            f"{len(wanted):,}: {example}. Give the --stops that it was fitted on, or run "
            "`od2n fit` on these."
        )
    return [index[stop] for stop in wanted]
