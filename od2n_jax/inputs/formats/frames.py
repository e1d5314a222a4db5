"""A polars or pandas frame in place of a file. It is read as the same table in Parquet would be."""

import hashlib
import io
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

FRAME_NAME = re.compile(r"[a-z_]+-frame-[0-9a-f]{8}")
_ARRAY = "od2n array"  # the one column of a frame that holds an array


@dataclass(frozen=True)
class Frame:
    """A copy of a user's frame, so that later changes to theirs do not reach a run."""

    name: str  # what messages and results call it
    parquet: bytes = field(repr=False)

    def __str__(self) -> str:
        return self.name

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.parquet).hexdigest()

    @classmethod
    def of(cls, setting: str, frame: Any) -> Self:
        import polars as pl

        data = io.BytesIO()
        try:
            table = _from_pandas(frame) if hasattr(frame, "iloc") else frame.lazy().collect()
            table.select(~pl.selectors.by_dtype(pl.Object)).write_parquet(data)
        except pl.exceptions.PolarsError as error:
            raise ValueError(f"it cannot be read ({str(error).splitlines()[0]})") from error
        digest = hashlib.sha256(data.getvalue()).hexdigest()
        return cls(f"{setting}-frame-{digest[:8]}", data.getvalue())

    @classmethod
    def of_array(cls, setting: str, array: Any) -> Self:
        """So that a run stores an array as it does a frame."""
        import numpy as np
        import polars as pl

        try:
            numbers = np.array(array, np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError("it is no array of numbers") from error
        if numbers.ndim < 2 or not numbers.size:
            raise ValueError(f"its shape is {list(numbers.shape)}, and it needs a pair of stops")
        return cls.of(setting, pl.DataFrame({_ARRAY: numbers}))

    @cached_property
    def array(self) -> Any:
        """What `of_array` was given, or None for a table."""
        import polars as pl

        table = pl.read_parquet(io.BytesIO(self.parquet))
        return table[_ARRAY].to_numpy() if table.columns == [_ARRAY] else None


Given = Path | Frame
"""Where a table is."""


def is_frame(value: Any) -> bool:
    """Without importing either library."""
    return any(
        kind.__name__ in ("DataFrame", "LazyFrame")
        and kind.__module__.partition(".")[0] in ("polars", "pandas")
        for kind in type(value).__mro__
    )


def _from_pandas(frame: Any) -> Any:
    """Column by column, since `polars.from_pandas` needs pyarrow for text."""
    import polars as pl

    columns = [(str(name), frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
    names, index = {name for name, _ in columns}, frame.index
    # An index is data if it has a name, holds times, or names the rows of a square matrix.
    square = len(index) == len(columns) and set(map(str, index)) == names
    levels = [
        (str(name or "index"), index.get_level_values(level).to_series())
        for level, name in enumerate(index.names)
        if square or (str(name) not in names and (name is not None or index.dtype.kind == "M"))
    ]
    return pl.DataFrame([_column(name, values) for name, values in levels + columns])


def _column(name: str, values: Any) -> Any:
    import numpy as np
    import polars as pl

    if values.dtype.kind == "M" and values.dt.tz is not None:
        times = pl.Series(name, values.dt.tz_convert(None).to_numpy("datetime64[us]"))
        times, zone = times.dt.replace_time_zone("UTC"), getattr(values.dt.tz, "key", None)
        zone = zone or getattr(values.dt.tz, "zone", None)
        if zone:
            return times.dt.convert_time_zone(zone)
    elif values.dtype.kind in "Mm":
        return pl.Series(name, values.to_numpy(f"{values.dtype.kind}8[us]"))
    elif isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return pl.Series(name, values.to_numpy(), nan_to_null=True)
    cells = zip(values.tolist(), values.isna().tolist(), strict=True)
    return pl.Series(name, [None if missing else str(cell) for cell, missing in cells], pl.String)
