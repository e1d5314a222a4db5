"""The files of `od2n diff`. The manual explains their keys and columns."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl
import polars.selectors as cs

from od2n_jax.outputs.csv_file import csv_bytes, text_cells
from od2n_jax.outputs.names import REPORT, RIDERS
from od2n_jax.outputs.store.geojson import geojson_bytes
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.ownership import Output

FORMAT_VERSION = 1
SIDES = ("before", "after")
FELT_SHARE = 0.05  # of the jobs within reach, by which they must change for a resident to count
FIGURES, PLACES, JOBS, MAP = "diff.json", "places.csv", "jobs.csv", "diff_map.geojson"
FILES = (RIDERS, PLACES, JOBS, MAP, REPORT, FIGURES)
DIFFERENCE = Output("difference", leftovers=(JOBS,))

_TEXT = cs.matches("^(request_id|outcome|mode|routes|reason|place|cell|synthetic)")


@dataclass(frozen=True, eq=False)
class Difference:
    """Who gains and who loses. Each field is the content of one file."""

    summary: dict[str, Any]  # diff.json
    riders: pl.DataFrame = field(repr=False)
    places: pl.DataFrame = field(repr=False)
    jobs: pl.DataFrame | None = field(repr=False)
    map: dict[str, Any] = field(repr=False)  # GeoJSON


def difference_files(found: Difference) -> dict[str, bytes]:
    """All but the report, which is made from these. The figures come last."""
    tables = {RIDERS: found.riders, PLACES: found.places, JOBS: found.jobs}
    return {name: csv_bytes(table) for name, table in tables.items() if table is not None} | {
        MAP: geojson_bytes(found.map),
        FIGURES: (json.dumps(found.summary, indent=2, allow_nan=False) + "\n").encode(),
    }


def read_difference(folder: Path) -> Difference:
    def table(name: str) -> pl.DataFrame:
        cells = text_cells((folder / name).read_bytes())
        return cells.with_columns((~_TEXT).cast(pl.Float64))

    try:
        summary = json.loads((folder / FIGURES).read_bytes())
        if (version := summary["format_version"]) <= FORMAT_VERSION:
            jobs = table(JOBS) if summary["jobs"] else None
            drawn = json.loads((folder / MAP).read_bytes())
            return Difference(summary, table(RIDERS), table(PLACES), jobs, drawn)
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename}: {error.strerror}. Run od2n diff again."
        ) from error
    except (LookupError, TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise damaged_difference(folder) from error
    raise InputError(
        f"{folder / FIGURES} is in format version {version}, and this od2n reads up to version "
        f"{FORMAT_VERSION}. Upgrade od2n."
    )


def damaged_difference(folder: Path) -> InputError:
    return InputError(f"The files of the difference in {folder} are damaged. Run od2n diff again.")
