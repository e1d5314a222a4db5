"""OD2N: a planner that designs a bus network while it runs."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from od2n_jax import env, parts
    from od2n_jax.api.evaluation import evaluate
    from od2n_jax.api.fitting import fit
    from od2n_jax.api.line_ranking import routes
    from od2n_jax.api.run import Run, to_geojson, to_networkx
    from od2n_jax.api.stop_choice import choose_stops
    from od2n_jax.api.synthetic_trips import make_demand
    from od2n_jax.comparison.commands import compare
    from od2n_jax.comparison.difference.commands import diff
    from od2n_jax.live.dispatcher import Dispatcher
    from od2n_jax.live.messages import (
        Answer,
        Call,
        Journey,
        Leg,
        Outcome,
        RequestState,
        Ride,
        Shift,
        Update,
        VehicleState,
        Walk,
    )
    from od2n_jax.runtime.errors import InputError
    from od2n_jax.scenario.settings import Settings
    from od2n_jax.studies.commands import differences, study
    from od2n_jax.studies.sizing import size
    from od2n_jax.training.commands import train

__version__ = "0.1.0"
__all__ = [
    "Answer",
    "Call",
    "Dispatcher",
    "InputError",
    "Journey",
    "Leg",
    "Outcome",
    "RequestState",
    "Ride",
    "Run",
    "Settings",
    "Shift",
    "Update",
    "VehicleState",
    "Walk",
    "__version__",
    "choose_stops",
    "compare",
    "diff",
    "differences",
    "env",
    "evaluate",
    "fit",
    "make_demand",
    "parts",
    "routes",
    "size",
    "study",
    "to_geojson",
    "to_networkx",
    "train",
]

# Imported on first use, so that the command line does not wait for JAX before it prints its help.
_HOMES = {
    "InputError": "runtime.errors",
    "Settings": "scenario.settings",
    "Dispatcher": "live.dispatcher",
    **dict.fromkeys(
        ("Answer", "Journey", "Leg", "Outcome", "Ride", "Update", "Walk"), "live.messages"
    ),
    **dict.fromkeys(("Call", "RequestState", "Shift", "VehicleState"), "live.messages"),
    **dict.fromkeys(("Run", "to_geojson", "to_networkx"), "api.run"),
    "evaluate": "api.evaluation",
    "fit": "api.fitting",
    "make_demand": "api.synthetic_trips",
    "choose_stops": "api.stop_choice",
    "routes": "api.line_ranking",
    "compare": "comparison.commands",
    "diff": "comparison.difference.commands",
    "size": "studies.sizing",
    "train": "training.commands",
    **dict.fromkeys(("study", "differences"), "studies.commands"),
}


def __getattr__(name: str) -> Any:
    if name in ("env", "parts"):
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
