"""The parts that every report is made of. All text is escaped here, and nowhere else."""

import base64
import gzip
import json
import re
from collections.abc import Mapping, Sequence
from functools import cache
from html import escape
from importlib.resources import files
from string import Template
from typing import Any, Literal, NamedTuple

import numpy as np

from od2n_jax import __version__
from od2n_jax.inputs.reading import counted
from od2n_jax.reports.palette import COLOURS
from od2n_jax.reports.text.assumptions import Assumption

_REPLAY_SCRIPTS = ("day.js", "map.js", "gestures.js", "itinerary.js", "unserved.js", "replay.js")
_CHANGES_SCRIPTS = ("map.js", "gestures.js", "itinerary.js", "changes.js")


class Series(NamedTuple):
    """One line, or one colour of bars."""

    name: str
    x: Sequence[Any]
    y: Any
    doubt: Any = None  # half of each value's interval


class Chart(NamedTuple):
    """`across` lays its bars flat, to leave room for long names."""

    title: str
    kind: Literal["line", "points", "bars", "stack", "across"]
    x_title: str
    y_title: str
    series: Sequence[Series]
    counts: bool = False  # of people or things, so that its ticks are whole numbers


class Section(NamedTuple):
    """A heading, a few paragraphs, and a table under its header."""

    title: str
    text: Sequence[str]
    table: Sequence[Sequence[Any]] = ()
    picture: str = ""  # the asset that goes between the text and the table


class Takeaway(NamedTuple):
    """What a reader who stops after the first lines takes away."""

    sentences: Sequence[str]
    figures: Mapping[str, str]  # the few that matter, by their label
    note: str = ""  # what the figures count that a reader would not expect
    up_to: float = 1  # of a study's answers, the reader sees the first that reaches the target


class Page(NamedTuple):
    """A report, from top to bottom."""

    title: str
    subtitle: str
    answers: Sequence[Takeaway]  # the first is shown
    aside: str  # how to read the answer, or to get a better one
    assumptions: Sequence[Assumption]
    warnings: Sequence[str]  # the most serious first
    sections: Sequence[Section]
    charts: Sequence[Chart]
    basis: Mapping[str, str]  # the files and settings, in the analyst's terms
    replay: Mapping[str, Any] | None = None  # what replay.js draws
    target: float | None = None  # the share to serve that a study opens with
    changes: Mapping[str, Any] | None = None  # what changes.js draws


def render(page: Page) -> bytes:
    """The whole file. Scripts and data are packed, so that no name can end a script."""
    data = {"colours": COLOURS, "charts": [*map(_for_plotly, page.charts)], "replay": page.replay}
    data |= {"changes": page.changes} if page.changes else {}
    scripts = _REPLAY_SCRIPTS if page.replay else _CHANGES_SCRIPTS if page.changes else ()
    flattering, others = ([a for a in page.assumptions if a.flatters is f] for f in (True, False))
    text = Template(_asset("page.html")).substitute(
        title=escape(page.title),
        subtitle=escape(page.subtitle),
        style=_asset("page.css"),
        answers="\n".join(_answer(answer, not at) for at, answer in enumerate(page.answers)),
        targets="" if page.target is None else _target_field(page.target),
        aside=_with_commands(page.aside),
        alert=_alert(page.warnings),
        flattering=_assumptions(flattering),
        warnings=_warnings(page.warnings),
        others=_assumptions(others),
        sections="\n".join(map(_section, page.sections)),
        replay=_asset("replay.html") if page.replay else "",
        duty=_asset("duty.html") if page.replay else "",
        charts="\n".join(map(_figure, page.charts)),
        basis=_definitions(page.basis),
        version=__version__,
        data=_packed(json.dumps(data, separators=(",", ":"), allow_nan=False).encode()),
        plotly=_plotly(),
        script="".join(map(_asset, ["basics.js", *scripts, "page.js"])),
    )
    return text.encode(errors="replace")


def _answer(answer: Takeaway, shown: bool) -> str:
    first, *rest = map(escape, answer.sentences)
    note = f'<p class="note">{escape(answer.note)}</p>' * bool(answer.note)
    return (
        f'<div data-up-to="{answer.up_to}"{"" if shown else " hidden"}>'
        f'<p class="answer"><strong>{first}</strong> {" ".join(rest)}</p>\n'
        f'<dl class="figures">\n{_definitions(answer.figures)}\n</dl>{note}</div>'
    )


def _target_field(target: float) -> str:
    return (
        '<p class="controls"><label for="target">Target: the share of requests to serve</label>'
        f'<span><input id="target" type="text" inputmode="decimal" value="{100 * target:g}" '
        'autocomplete="off"> %</span><span id="no-target" class="alert" role="alert" hidden>'
        "Give a number above 0 and up to 100.</span></p>"
    )


def _assumptions(assumptions: Sequence[Assumption]) -> str:
    def item(each: Assumption) -> str:
        cases = "".join(f' <span class="case">{escape(case)}</span>' for case in each.cases)
        return f"<li><strong>{escape(each.heading)}.</strong> {escape(each.text)}{cases}</li>"

    return "\n".join(map(item, assumptions))


def _alert(warnings: Sequence[str]) -> str:
    link = f'<a href="#warnings">{counted(len(warnings), "warning")}</a>'
    return f'<p class="alert">The data raised {link}, which may change this answer.</p>' * bool(
        warnings
    )


def _warnings(texts: Sequence[str]) -> str:
    if not texts:
        return ""
    items = "\n".join(f"<li>{_with_commands(text)}</li>" for text in texts)
    title = "Warnings about the data, the most serious first" if texts[1:] else "A warning"
    return f'<div class="warnings" id="warnings"><h3>{title}</h3><ul>\n{items}\n</ul></div>\n'


def _with_commands(text: str) -> str:
    """A line may break after a hyphen, which would part a flag from its dashes."""
    return re.sub(r"(?<!\S)(--[a-z-]{1,30}|od2n [a-z]{1,12})", r"<code>\g<0></code>", escape(text))


def _section(section: Section) -> str:
    text = "".join(f"<p>{escape(paragraph)}</p>" for paragraph in section.text)
    text += _asset(section.picture) if section.picture else ""
    table = _table(section.table, section.title) if section.table else ""
    return f'<section class="result"><h2>{escape(section.title)}</h2>{text}\n{table}</section>'


def _definitions(terms: Mapping[str, str]) -> str:
    return "\n".join(
        f"<div><dt>{escape(term)}</dt><dd>{escape(text)}</dd></div>" for term, text in terms.items()
    )


def _table(rows: Sequence[Sequence[Any]], label: str) -> str:
    """Each cell carries its heading, which a phone shows when it lays a wide row out as a card."""
    header, *body = ([escape(str(cell)) for cell in row] for row in rows)

    def line(first: str, *cells: str) -> str:
        small = (re.sub("\u00b1.*", r"<small>\g<0></small>", cell) for cell in cells)
        rest = zip(header[1:], small, strict=True)
        data = "".join(f'<td data-heading="{heading}">{cell}</td>' for heading, cell in rest)
        return f'<tr><th scope="row">{first}</th>{data}</tr>\n'

    return (
        f'<div class="table{" wide" * (len(header) > 3)}" tabindex="0" role="group" '
        f'aria-label="{escape(label)}"><table><thead><tr>'
        f"{''.join(f'<th>{heading}</th>' for heading in header)}</tr></thead><tbody>\n"
        f"{''.join(line(*row) for row in body)}</tbody></table></div>"
    )


def _figure(chart: Chart) -> str:
    """The chart's place, and its numbers for those who cannot see it."""
    columns = [dict(zip(series.x, _numbers(series.y), strict=True)) for series in chart.series]
    rows = [
        [x, *("" if column.get(x) is None else column[x] for column in columns)]
        for x in dict.fromkeys(x for series in chart.series for x in series.x)
    ]
    header = [chart.x_title, *(series.name or chart.y_title for series in chart.series)]
    title = escape(chart.title)
    return (
        f'<figure><figcaption>{title}</figcaption><div class="chart" role="img" '
        f'aria-label="{title}"></div><details><summary>The numbers</summary>'
        f"{_table([header, *rows], chart.title)}</details></figure>"
    )


def _for_plotly(chart: Chart) -> dict[str, Any]:
    """Plotly reads some tags in its labels."""

    def plain(value: Any) -> Any:
        return escape(value, quote=False) if isinstance(value, str) else value

    series = [
        {"name": plain(name), "x": [*map(plain, x)], "y": _numbers(y)}
        | {"doubt": None if doubt is None else _numbers(doubt)}
        for name, x, y, doubt in chart.series
    ]
    return {name: plain(value) for name, value in chart._asdict().items()} | {"series": series}


def _numbers(values: Any) -> list[float | None]:
    rounded = np.asarray(values, float).round(2).tolist()
    return [
        None if value != value else int(value) if value % 1 == 0 else value for value in rounded
    ]


def _asset(name: str) -> str:
    return (files("od2n_jax.reports") / "assets" / name).read_text(encoding="utf-8")


@cache
def _plotly() -> str:
    return _packed((files("plotly") / "package_data" / "plotly.min.js").read_bytes())


def _packed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, 6, mtime=0)).decode()
