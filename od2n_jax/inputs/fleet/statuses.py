"""Which of a roster's rows are worked, and the columns that seem to say more than is read."""

import re
import shlex
from collections.abc import Mapping, Sequence

import polars as pl

from od2n_jax.inputs.fleet.breaks import ANY_BREAK, KINDS_OF_BREAK
from od2n_jax.inputs.formats import conditions
from od2n_jax.inputs.formats.cells import TOTAL
from od2n_jax.inputs.formats.columns import is_off, plain
from od2n_jax.inputs.formats.tables import Table
from od2n_jax.inputs.reading import Harm, Reading, listed
from od2n_jax.inputs.unused.suspects import DAYS, Outcomes, doubt, holds_a_no, holds_any, varies
from od2n_jax.inputs.unused.watch import report_unused
from od2n_jax.runtime.errors import InputError

Filters = Mapping[int, conditions.Values]

_NOT_WORKED = re.compile(
    r"(?i)^(?:cancel|(?:shift|duty|driver|late).cancel|delete|void|remove|inactive|no.?show"
    r"|(?:absent|sick)(?!.*cover)|off$|off.duty|day.off|unavailable"
    r"|not.(?:operat|work|run|availab|in.service)"
    r"|out.of.service|(?:in.)?maintenance|reject|declin|storn|ann?ul)"
)
_DAY_OFF = r"^(?:off|day.?off|rest(?:.?day)?|rdo?|holiday|vacation|(?:annual.)?leave|sick)$"
_NOT_DRIVING = re.compile(
    f"{_NOT_WORKED.pattern}|{_DAY_OFF}"
    r"|training|charging|^charge|fuel|clean|dead.?(head|run)|pull.?(in|out)|stand.?by|meeting"
)
_A_BREAK = re.compile(rf"({KINDS_OF_BREAK})?({ANY_BREAK})\d?")
_OF_SHIFT = "(shift|duty|run|vehicle)?"
_OUTCOMES = Outcomes(
    statuses=f"{_OF_SHIFT}status",
    states=".*(status|state)",
    failed=f"{_OF_SHIFT}(is|was)?(cancel+(ed|ation)?|deleted|void)(flag|yn|reason|at|on|time)?",
    done="(is|was)?(active|enabled|available|inservice|operated|worked)(flag|yn)?",
    bad=_NOT_WORKED,
    good=re.compile(
        r"(?i)completed?|done|finished|ended|closed|worked|operated|scheduled|planned|published"
        r"|confirmed|approved|accepted|assigned|active|available|started"
        r"|in.?(progress|service)|on.?duty|ok"
    ),
    lack="be worked",
    effect="Their vehicles run all the same. To keep only the shifts that are worked, give",
    flag="--shifts-where",
)
_ONE_KIND = "To keep only some rows, give --shifts-where COLUMN=VALUE."
_SUSPECTS = (
    doubt(
        ".*(wheelchair|accessible).*|wc|wav",
        holds_any,
        Harm.PARTIAL,
        "If it holds wheelchair spaces, or yes for one, give --columns wheelchair_spaces={column}.",
        "wheelchair_spaces",
    ),
    doubt(
        "(max|vehicle|battery|ev)?range.*",
        holds_any,
        Harm.PARTIAL,
        "If it holds ranges in kilometres, and not in miles, give --columns range_km={column}.",
        "range_km",
    ),
    doubt(
        rf"({KINDS_OF_BREAK}|total|start|end)?({ANY_BREAK})s?\d?"
        r"(start|end|time|duration|length|min|hours|from|to|window|earliest|latest"
        r"|(in|out)(time)?$|\d|$).*"
        "|(charge|charging)(start|end|from|to|window)(time)?",
        lambda values: holds_any([each for each in values if each.strip("0:")]),
        Harm.WRONG,
        "Vehicles drive through any break that it gives. Say when each is, in columns break_start "
        "and break_end.",
        "break_start",
    ),
    doubt(
        "(end|finish|return|to)(stop|depot|garage|location|station|node)(id|name)?",
        holds_any,
        Harm.PARTIAL,
        "A vehicle ends its shift at the stop where it began.",
    ),
    doubt(
        "mon(day)?|tue(s|sday)?|wed(nesday)?|thu(rs?|rsday)?|fri(day)?|sat(urday)?|sun(day)?",
        holds_a_no,
        Harm.WRONG,
        f"Every row is taken to be worked on the service date. {_ONE_KIND}",
    )._replace(topic="days of the week"),
    doubt(
        "(?!.*(creat|updat|modif|chang|edit|export|publish|hire|birth|expir|licen)).*date"
        "|datum|fecha|jour|dia|(wochen)?tag",
        varies,
        Harm.WRONG,
        "If it says on which day a row is worked, give --columns shift_date={column}.",
        "shift_date",
    ),
    doubt(
        f"{DAYS}|week|activity|(activity|event)type"
        "|(service|operating)?(zone|area)(id|name)?|service(id|name)?|scenario",
        varies,
        Harm.PARTIAL,
        f"The rows of all of them make one fleet, which drives anywhere. {_ONE_KIND}",
    ),
)


def worked_rows(
    table: Table, rows: pl.DataFrame, where: Sequence[str], reading: Reading
) -> pl.DataFrame:
    """Without sums, days off, what `where` rules out, and what is cancelled."""
    sums = pl.any_horizontal(pl.exclude("row").str.contains(TOTAL)).fill_null(False)
    timeless = pl.any_horizontal(pl.col("start", "end").is_null())
    if (kept := rows.filter(~(sums & timeless))).height:
        rows = kept
    start_off, end_off = (pl.col(role).str.contains(f"(?i){_DAY_OFF}") for role in ("start", "end"))
    day_off = start_off.fill_null(False) & end_off.fill_null(True)
    if 0 < len(days_off := rows.filter(day_off)["row"].to_list()) < len(rows):
        reading.note(f"{table.label}: left out the days off, in these rows: {listed(days_off)}.")
        rows = rows.filter(~day_off)
    filters = conditions.by_position(table.header, where)
    rows = conditions.rows_that_meet("--shifts-where", table.label, rows, table.header, where)
    if "shift_status" not in table.found or True in filters.get(table.found["shift_status"], ()):
        return rows
    statuses, column = rows["shift_status"], table.column("shift_status")
    off = [each for each in statuses.drop_nulls().unique().sort() if _NOT_WORKED.search(each)]
    left = rows.filter(statuses.is_in(off))["row"].to_list()
    if len(left) == len(rows):
        raise InputError(
            f"{table.label}: no shift is worked, going by the column {column}, which holds "
            f"{listed(off)}. To keep them all the same, give --columns shift_status=none."
        )
    if left:
        reading.note(
            f"{table.label}: left out the shifts whose {column} is {listed(off)}, in these rows: "
            f"{listed(left)}. To keep them, give --columns shift_status=none."
        )
    return rows.filter(~pl.col("row").is_in(left))


def are_breaks(table: Table, rows: pl.DataFrame, filters: Filters, reading: Reading) -> pl.Series:
    """By each row's activity. Any other counts as driving, with a warning if it seems not to."""
    if "activity" not in table.found:
        return pl.repeat(False, len(rows), eager=True)
    cells, column = rows["activity"], table.column("activity")
    resting = pl.Series([bool(_A_BREAK.fullmatch(plain(cell or ""))) for cell in cells])
    others = [*filter(_NOT_DRIVING.search, cells.filter(~resting).drop_nulls().unique().sort())]
    if others and True not in filters.get(table.found["activity"], ()):
        flags = (
            f"--shifts-where {shlex.quote(listed([f'{column}!={x}'], width=None))}"
            for x in others[:3]
        )
        reading.warn(
            Harm.WRONG,
            f"{table.label}: vehicles carry riders in the rows whose {column} is {listed(others)}. "
            f"To leave those out, give {' '.join(flags)}.",
        )
    return resting


def report_unused_of_shifts(
    table: Table, kept: pl.DataFrame, filters: Filters, reading: Reading
) -> None:
    """A status that is not known to mean that a shift is worked is reported too."""
    outcomes = _OUTCOMES.suspects([table.header[at].strip() for at in filters])
    if is_off("shift_status", reading.columns):
        outcomes = [each for each in outcomes if each.pattern in (_OUTCOMES.failed, _OUTCOMES.done)]
    report_unused(table, [*outcomes, *_SUSPECTS], reading, kept["row"], filters)
    if "shift_status" not in table.found or table.found["shift_status"] in filters:
        return
    values = kept["shift_status"].drop_nulls().unique().sort().to_list()
    unknown = [each for each in values if not _OUTCOMES.good.fullmatch(each)]
    if unknown and varies(values):
        column = table.column("shift_status")
        reading.warn(
            Harm.PARTIAL,
            f"{table.label}: the shifts whose {column} is {listed(unknown)} are taken to be "
            f"worked. To keep some, give --shifts-where {shlex.quote(f'{column}=VALUE')}.",
        )
