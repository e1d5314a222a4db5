"""OD2N: a planner that designs a bus network while it runs."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from od2n_jax.api import evaluate
    from od2n_jax.errors import InputError
    from od2n_jax.transit.evaluation import Run
    from od2n_jax.transit.settings import Settings

__version__ = "0.1.0"
__all__ = ["InputError", "Run", "Settings", "__version__", "evaluate"]

# Imported on first use, so that the command line does not wait for JAX before it prints its help.
_HOMES = {
    "InputError": "errors",
    "Run": "transit.evaluation",
    "Settings": "transit.settings",
    "evaluate": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
