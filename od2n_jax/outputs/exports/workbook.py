"""A run's duty sheets and departure lists, as an Excel workbook to print."""

import datetime
import io
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from od2n_jax.outputs.exports.duties import Duty, duties, stop_labels
from od2n_jax.outputs.store.record import RunRecord
from od2n_jax.runtime.clock import DAY_S, clock_text, wall_s
from od2n_jax.runtime.errors import InputError

_LONGEST_NAME = 31  # in UTF-16 units, as Excel counts
_NOT_IN_A_NAME = re.compile(r"[][:*?/\\\x00-\x1f\ufffe\uffff]")
_STOPS_AHEAD = 3
_A4 = 9
_HEADER_ROW = 3
# In characters, by heading.
_WIDTHS = {"Stop": 42, "Next stop": 28, "Then": 44, "Sheet": 34, "Holds": 60, "Wheelchairs": 13}
_WIDTHS |= {"Item": 28, "Figure": 80}
_Cell = str | int | datetime.timedelta | None
_Changes = Sequence[Sequence[int]]  # of the clocks, as `wall_s` takes them


class _Sheet(NamedTuple):
    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[_Cell]]


def workbook_bytes(record: RunRecord, costs: Sequence[tuple[str, str]] = ()) -> bytes:
    """A list of contents, a sheet for each shift, one for each stop, and one of any costs."""
    from xlsxwriter import Workbook

    worked, labels = duties(record), stop_labels(record.stops)
    if all(len(duty.stop) == 1 for duty in worked):
        raise InputError(
            "No vehicle of this run ever moves, so a workbook would have no duty and no "
            "departure. Export a run in which the fleet drives."
        )
    changes = record.summary.get("clock_changes") or ()
    sheets = [*_duty_sheets(worked, labels, changes), *_departure_lists(worked, labels, changes)]
    if costs:
        sheets.append(_Sheet("Costs", "What the service costs", ("Item", "Figure"), costs))
    names = sheet_names([sheet.name for sheet in sheets])
    sheets = [sheet._replace(name=name) for sheet, name in zip(sheets, names, strict=True)]
    listed = [(sheet.name, sheet.title) for sheet in sheets]
    contents = _Sheet("Contents", "Duty sheets and departure lists", ("Sheet", "Holds"), listed)

    file = io.BytesIO()
    with Workbook(file, {"in_memory": True}) as book:
        # With a fixed date, the same run gives the same bytes.
        book.set_properties({"author": "OD2N", "created": datetime.datetime(2000, 1, 1)})
        styles, basis = _styles(book), _basis(record, changes)
        first, *_ = [_write(book, styles, sheet, basis) for sheet in (contents, *sheets)]
        for row, name in enumerate(names, _HEADER_ROW + 1):
            first.write_url(row, 0, f"internal:'{name}'!A1", styles["link"], name)
    return file.getvalue()


def sheet_names(wanted: Sequence[str]) -> list[str]:
    """The nearest names that Excel accepts, no two alike in any letter case."""
    names: dict[str, str] = {}
    for text in wanted:
        plain = " ".join(_NOT_IN_A_NAME.sub(" ", text).replace("'", "\u2019").split())
        name, copy = _cut(plain, _LONGEST_NAME), 1
        while name.casefold() in names:
            copy += 1
            name = f"{_cut(plain, _LONGEST_NAME - len(f' ({copy})'))} ({copy})"
        names[name.casefold()] = name
    return list(names.values())


def _cut(text: str, units: int) -> str:
    return text.encode("utf-16-le")[: 2 * units].decode("utf-16-le", "ignore").rstrip()


def _duty_sheets(
    worked: Sequence[Duty], labels: Sequence[str], changes: _Changes
) -> Iterator[_Sheet]:
    header = "Arrive", "Leave", "Stop", "Get off", "Get on", "On board", "Wheelchairs"
    shifts, seen = Counter(duty.vehicle_id for duty in worked), Counter[str]()
    for duty in worked:
        seen[duty.vehicle_id] += 1
        name = f"Bus {duty.vehicle_id}"
        name += f", shift {seen[duty.vehicle_id]}" if shifts[duty.vehicle_id] > 1 else ""
        calls = zip(*duty[1:], (duty.on - duty.off).cumsum(), strict=True)
        rows: list[tuple[_Cell, ...]] = [
            (
                _time(arrive_s, changes),
                _time(depart_s, changes),
                labels[stop],
                off or None,
                on or None,
                aboard,
                chairs or None,
            )
            for stop, arrive_s, depart_s, off, on, chairs, aboard in calls
        ]
        shown = slice(None if duty.wheelchairs.any() else -1)
        yield _Sheet(name, f"Duty sheet of {name}", header[shown], [row[shown] for row in rows])


def _departure_lists(
    worked: Sequence[Duty], labels: Sequence[str], changes: _Changes
) -> Iterator[_Sheet]:
    departures = defaultdict(list)
    for duty in worked:
        for call, stop in enumerate(duty.stop[:-1].tolist()):
            to, *then = (labels[at] for at in duty.stop[call + 1 : call + 1 + _STOPS_AHEAD])
            row = duty.depart_s[call], duty.vehicle_id, to, "; ".join(then)
            departures[stop].append(row)
    for stop in sorted(departures, key=lambda stop: labels[stop].casefold()):
        name = f"Stop {labels[stop].removeprefix('Stop ')}"
        in_order = sorted(departures[stop], key=lambda row: row[0])
        rows = [(_time(depart_s, changes), *rest) for depart_s, *rest in in_order]
        header = "Leaves", "Bus", "Next stop", "Then"
        yield _Sheet(name, f"Departures from {labels[stop]}", header, rows)


def _time(time_s: Any, changes: _Changes) -> datetime.timedelta:
    return datetime.timedelta(seconds=wall_s(int(time_s), changes))


def _basis(record: RunRecord, changes: _Changes) -> str:
    summary = record.summary
    day = f"Planned for {summary['date']}" if summary["date"] else "Planned"
    if record.disrupted:
        day = day.replace("Planned", "As driven")
    made_up = " on simulated requests." if summary.get("simulated") else "."
    day += " on synthetic requests." if summary.get("synthetic") else made_up
    last_s = int(record.timetable.arrive_s.max())
    for from_s, _ in changes:
        if record.summary["start_s"] < from_s <= last_s:
            before, after = wall_s(from_s - 1, changes) + 1, wall_s(from_s, changes)
            day += f" At {clock_text(before)} the clocks change to {clock_text(after)}."
    late = wall_s(last_s, changes) >= DAY_S
    return day + " Times from 24:00 on are after midnight." * bool(late)


def _styles(book: Any) -> dict[str, Any]:
    cell = {"bottom": 1, "bottom_color": "#D5DBE2", "valign": "top", "align": "left"}
    styles = {
        "title": {"bold": True, "font_size": 15, "num_format": "@"},
        "header": cell | {"bold": True, "bg_color": "#EEF3F8", "bottom_color": "#000000"},
        "text": cell | {"num_format": "@", "text_wrap": True},
        "link": cell | {"font_color": "#005A8E", "underline": 1},
        "time": cell | {"num_format": "[hh]:mm:ss"},
        "count": cell,
    }
    return {name: book.add_format(style) for name, style in styles.items()}


def _write(book: Any, styles: dict[str, Any], sheet: _Sheet, basis: str) -> Any:
    page = book.add_worksheet(sheet.name)
    page.set_paper(_A4)
    page.fit_to_pages(1, 0)
    page.repeat_rows(0, _HEADER_ROW)
    page.freeze_panes(_HEADER_ROW + 1, 0)
    page.hide_gridlines(2)
    page.set_footer("&CPage &P of &N")
    page.write_string(0, 0, sheet.title, styles["title"])
    page.write_string(1, 0, basis)
    for column, heading in enumerate(sheet.header):
        page.set_column(column, column, _WIDTHS.get(heading, 10))
        page.write_string(_HEADER_ROW, column, heading, styles["header"])
    for row, cells in enumerate(sheet.rows, _HEADER_ROW + 1):
        for column, cell in enumerate(cells):
            if isinstance(cell, str) and cell.startswith("<r>"):
                # XlsxWriter would take it for its own markup, and write it unescaped.
                page.write_rich_string(row, column, "<", "r", cell[2:], styles["text"])
            elif isinstance(cell, str):
                page.write_string(row, column, cell, styles["text"])
            elif isinstance(cell, datetime.timedelta):
                page.write_number(row, column, cell.total_seconds() / DAY_S, styles["time"])
            else:
                page.write(row, column, cell, styles["count"])
    return page
