"""OD2N: a planner that designs a bus network while it runs."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from od2n_jax.api import evaluate, to_geojson, to_networkx
    from od2n_jax.errors import InputError
    from od2n_jax.live.dispatcher import Dispatcher
    from od2n_jax.live.messages import Answer, Journey, Leg, Ride, Update
    from od2n_jax.studies.commands import study
    from od2n_jax.transit.evaluation import Run
    from od2n_jax.transit.settings import Settings

__version__ = "0.1.0"
__all__ = [
    "Answer",
    "Dispatcher",
    "InputError",
    "Journey",
    "Leg",
    "Ride",
    "Run",
    "Settings",
    "Update",
    "__version__",
    "evaluate",
    "study",
    "to_geojson",
    "to_networkx",
]

# Imported on first use, so that the command line does not wait for JAX before it prints its help.
_HOMES = {
    "InputError": "errors",
    "Run": "transit.evaluation",
    "Settings": "transit.settings",
    "Dispatcher": "live.dispatcher",
    **dict.fromkeys(("Answer", "Journey", "Leg", "Ride", "Update"), "live.messages"),
    **dict.fromkeys(("evaluate", "to_geojson", "to_networkx"), "api"),
    "study": "studies.commands",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
