"""What a study comes to: the cheapest scenario that will do, and what chance could explain."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

import polars as pl

from od2n_jax.inputs.reading import counted, listed
from od2n_jax.outputs.statistics import baseline_of, by_day, interval, summarise
from od2n_jax.reports.pages.page import Section, Takeaway
from od2n_jax.reports.text import wording
from od2n_jax.reports.text.assumptions import service_rule
from od2n_jax.reports.text.prices import Prices
from od2n_jax.reports.text.study_tables import measures, telling
from od2n_jax.reports.text.wording import capital, percent

_Row = dict[str, Any]
_MOST_PAIRED = 40  # scenarios; past that, each is set against the baseline alone
_LINES_LEFT_OUT = (
    " An earlier release planned days of this study, and did not count what the fixed lines cost. "
    "To count that, run the study in a new folder."
)


def _prices_only_lines(day: _Row) -> bool:
    """Its fleet would seem free."""
    prices = Prices.of(day["settings"])
    return bool(day["vehicles"] and prices.of_lines.given and not prices.given)


class Findings:
    """From the rows of results.csv, and the summaries of each scenario's days."""

    def __init__(
        self, results: pl.DataFrame, varied: Sequence[str], summaries: Mapping[int, Sequence[_Row]]
    ) -> None:
        self._summaries = summaries
        first_days = {number: own[0] for number, own in summaries.items()}
        self.summary = summarise(results, varied)
        self.varied = telling(self.summary, varied)
        self._first_days, self._baseline = first_days, baseline_of(results)
        self.currency = Prices.of(next(iter(first_days.values()))["settings"]).currency
        self.measures = measures(self.summary, self.currency)
        self.rows = self.summary.to_dicts()
        self._days = {days["scenario"][0]: days for days in results.partition_by("scenario")}
        self._day_count = results["day"].n_unique()
        # Days that an earlier release planned have no figures of the window, or of the lines.
        self._whole = not self.summary["window_cost"].has_nulls()
        self._cost = "window_cost" if self._whole else "cost"
        self._lines = any(day["settings"].get("fixed_lines") for day in first_days.values())
        self._priced = self._cost in self.measures and not self.summary[self._cost].has_nulls()
        self._priced &= not any(map(_prices_only_lines, first_days.values()))
        in_shifts = "shifts_used" in results.columns and results["shifts_used"].count() > 0
        self._by_hours = in_shifts and not self.summary["vehicle_hours"].has_nulls()
        measured = (row for row in self.rows if row["service_rate"] is not None)
        self._cheapest_first = sorted(measured, key=self._expense)
        self._rules_differ = len({service_rule(day["settings"]) for day in first_days.values()}) > 1

    @property
    def cheapest_means(self) -> str:
        least = "vehicle hours" if self._by_hours else "buses"
        both = " of the fleet and the fixed lines together" * self._lines
        if self._whole and self._priced:
            return f"Cheapest means the lowest average cost{both} within those hours."
        if self._whole and self._lines:
            return f"With no prices for the fleet, cheapest means the fewest vehicle hours{both}."
        text = f"With no prices given, cheapest means the fewest {least}, then the least driving."
        if self._priced:
            text = "Cheapest means the lowest average cost of a day."
        return text + _LINES_LEFT_OUT * self._lines

    def describe(self, row: _Row) -> str:
        values = [wording.setting_value(name, row[name], self.currency) for name in self.varied]
        return ", ".join(values) or wording.buses(self._vehicles(row))

    def answers(self, target: float) -> list[Takeaway]:
        """That for the target, and then one for each range of targets that share an answer."""
        limits, reached = {1.0}, 0.0
        for row in self._cheapest_first:
            if (rate := row["service_rate"]) > reached:
                low = row["service_rate_low"] or 0
                limits |= {rate, low} if low > reached else {rate}
                reached = rate
        return [self._answer(each) for each in dict.fromkeys([target, *sorted(limits)])]

    def _answer(self, target: float) -> Takeaway:
        """The cheapest scenario whose mean reaches the target, or else the nearest."""
        goal, rows = f"{100 * target:g}%", self._cheapest_first
        if not rows:
            return Takeaway(["No day of this study has a request."], {}, up_to=target)
        enough = [row for row in rows if row["service_rate"] >= round(target, 6)]
        chosen = enough[0] if enough else max(rows, key=lambda row: row["service_rate"])
        named = f"scenario {chosen['scenario']} ({self.describe(chosen)})"
        rate, low = percent(chosen["service_rate"]), chosen["service_rate_low"]
        serves = f"which serves {rate}, or {chosen['served']:,.0f} a day"
        if not enough:
            first = f"No scenario serves {goal} of requests: the nearest is {named}, {serves}"
        else:
            first = f"The cheapest way tried to serve {goal} of requests is {named}, {serves}"
            if self._lines and not self._whole:
                first = f"Leaving out what the fixed lines cost, t{first[1:]}"
            if low is not None and low < target:
                first += ", though that is within the noise of the target"
        day = self._first_days[chosen["scenario"]]
        prices = Prices.of(day["settings"]) if self._priced else Prices()
        sentences = (
            f"{first}.",
            wording.time_and_cost(chosen, prices, " a day"),
            self._against(chosen, rows),
        )
        rule = f"In this scenario, {service_rule(day['settings'])}." * self._rules_differ
        # A roster may have other shifts on each day.
        after = fmean(
            wording.hours_after_window(each, each) for each in self._summaries[chosen["scenario"]]
        )
        note = f"{rule} {wording.running_on(day, chosen, after)}".strip()
        figures = wording.headline_figures(chosen, prices)
        return Takeaway([*filter(None, sentences)], figures, note, target)

    def noise(self) -> Section | None:
        """Which scenarios cannot be told apart, figure by figure."""
        title = "Which differences are within the noise"
        if len(self.rows) < 2:
            return None
        if self._day_count < 2:
            why = "One day cannot tell a real difference from chance. Run the study on more days."
            return Section(title, [why])
        effort = self._cost if self._priced else "vehicle_km"
        tested = "service_rate", "mean_trip_min", "late", "promises_kept_rate", effort
        figures = [name for name in tested if name in self.measures]
        others = self.rows if len(self.rows) <= _MOST_PAIRED else [self.rows[self._baseline]]

        def alike(row: _Row, figure: str) -> str:
            if row[figure] is None:
                return "\u2013"
            rest = (other for other in others if other is not row and other[figure] is not None)
            same = [other["scenario"] for other in rest if not self._differ(row, other, figure)]
            return f"like {listed(same)}" if same else "distinct"

        text = [
            "Results vary from day to day, and that is the noise. All scenarios ran on the same "
            f"{counted(self._day_count, 'day')}, so they are compared day by day. A difference is "
            "within the noise if its 95% margin of error includes zero.",
            "\u201cLike 2\u201d means that the difference from scenario 2 is within the noise, so "
            "do not choose between them on that figure. \u201cDistinct\u201d means that it differs "
            + (
                "from every other."
                if others is self.rows
                else f"from scenario {self._baseline}, the only one tested."
            ),
        ]
        header = ["Scenario", *(self.measures[name].title for name in figures)]
        rows = [[self.label(row), *(alike(row, name) for name in figures)] for row in self.rows]
        return Section(title, text, [header, *rows])

    def label(self, row: _Row) -> str:
        return f"{row['scenario']}: {capital(self.describe(row))}"

    def _vehicles(self, row: _Row) -> int:
        return int(self._first_days[row["scenario"]]["vehicles"])

    def _expense(self, row: _Row) -> tuple[float, ...]:
        size = row["vehicle_hours"] if self._by_hours else self._vehicles(row)
        if self._whole and self._lines:
            size = row["window_hours"] + row["line_hours"]
        return row[self._cost] if self._priced else 0, size, row["vehicle_km"], -row["service_rate"]

    def _differ(self, one: _Row, other: _Row, figure: str) -> bool:
        a, b = (by_day(self._days[row["scenario"]], figure) for row in (one, other))
        mean, half = interval(a - b)
        return abs(mean) > half

    def _against(self, chosen: _Row, rows: list[_Row]) -> str:
        """The best of the cheaper scenarios or, if there is none, of the dearer."""
        cheaper = rows[: rows.index(chosen)]
        if not (others := cheaper or rows[1:]):
            return ""
        other = max(others, key=lambda row: row["service_rate"])
        verdict = "a gap that is within the noise"
        if self._day_count < 2:
            verdict = "but one day cannot tell whether that gap is chance"
        elif self._differ(chosen, other, "service_rate"):
            verdict = "a gap too large to be chance"
        return (
            f"The best {'cheaper' if cheaper else 'other'} choice, scenario {other['scenario']} "
            f"({self.describe(other)}), serves {percent(other['service_rate'])}, {verdict}."
        )
