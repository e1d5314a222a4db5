"""Columns of stops that are not used, though they seem to say that a stop is not for all."""

import re
from collections.abc import Sequence

import polars as pl

from od2n_jax.inputs.formats import conditions
from od2n_jax.inputs.formats.tables import Table
from od2n_jax.inputs.reading import Harm, Reading
from od2n_jax.inputs.unused.suspects import Outcomes, doubt, holds_a_no, holds_any
from od2n_jax.inputs.unused.watch import report_unused

_OUTCOMES = Outcomes(
    statuses="(stop|station)?status",
    states=".*status(value|code)?",
    failed="(is)?(closed|disabled|deleted|inactive|suspended)",
    done="(is)?(active|enabled|inservice|installed)",
    bad=re.compile(
        r"^del$|closed|inactive|disabled|deleted|removed|suspend|(not.?in|out.?of).?(service|use)",
        re.IGNORECASE,
    ),
    good=re.compile(r"act|active|open|enabled|existing|in.?(service|use)", re.IGNORECASE),
    lack="be in use",
    effect="Vehicles call there all the same. To keep only the stops in use, give",
    flag="--stops-where",
)
_ALL_ALIKE = (
    "Riders get on and off at every stop, at any time. To leave some out, give --stops-where."
)
_LIMITS = (
    doubt(
        "(is|allows?|can)(pickup|dropoff|boarding|alighting)s?"
        "|(pickup|dropoff|boarding|alighting)s?(allowed|enabled)",
        holds_a_no,
        Harm.PARTIAL,
        _ALL_ALIKE,
    ),
    doubt(
        "(pickup|dropoff|boarding|alighting|setdown)(only|type)|no(pickup|dropoff)"
        "|(open|opening|close|closing)(time|hours)|opens|closes",
        holds_any,
        Harm.PARTIAL,
        _ALL_ALIKE,
    ),
    doubt(
        "dwell(time)?(s|sec|seconds|min|minutes)?",
        holds_any,
        Harm.NARROW,
        "A vehicle stands equally long at every stop, for --dwell.",
    ),
)


def report_unused_of_stops(
    table: Table, kept: pl.Series, where: Sequence[str], reading: Reading
) -> None:
    filters = conditions.by_position(table.header, where)
    outcomes = _OUTCOMES.suspects([table.header[at].strip() for at in filters])
    report_unused(table, [*outcomes, *_LIMITS], reading, kept, filters)
