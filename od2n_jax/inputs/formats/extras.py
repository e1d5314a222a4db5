"""Libraries that only some formats need, and that are installed as extras."""

import importlib
from typing import Any

from od2n_jax.runtime.errors import InputError

_EXTRA_OF = {"pyproj": "geo", "shapefile": "geo", "shapely": "geo", "h5py": "omx", "osmium": "osm"}
_INSTEAD = {"geo": "a table of stop_id, stop_lat, stop_lon", "omx": "the matrix as CSV"}
_INSTEAD["osm"] = "the driving times as --travel-times"


def from_extra(module: str, label: str, extra: str | None = None) -> Any:
    """The module that reading this file needs. Name the `extra` if several have the module."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        extra = extra or _EXTRA_OF[module]
        raise InputError(
            f"Reading {label} needs the {extra} extra. Install it from od2n's folder with "
            f"`.venv/bin/pip install -e '.[{extra}]'`, or give {_INSTEAD[extra]}."
        ) from error
