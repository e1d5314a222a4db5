"""Time and memory. A benchmark that runs in parts has no rows for a part that was left out."""

from collections.abc import Iterable

from eval.harness import cell
from eval.tables.cells import Results, Row, Table, cases


def _numbers(label: str, rows: Iterable[tuple[object, Row]], /, **headings: str) -> Table:
    """A column for each key, under its heading, with the numbers as they were saved."""
    return Table(
        [label, *headings.values()],
        [[name, *(f"{row[key]:,}" for key in headings)] for name, row in rows],
    )


def transition(results: Results) -> Table:
    times = results.get("transition", {})
    return Table(
        ["implementation", "ns a transition", "times as long as JAX"],
        [[name, f"{ns:,.0f}", f"{ns / times['JAX']:,.2f}"] for name, ns in times.items()],
    )


def commands(results: Results) -> Table:
    runs = dict(results.get("commands", {}))
    help_s = runs.pop("help_s", None)

    def row(name: str, first: Row, again: Row) -> list[str]:
        times = (f"{run['seconds']:.0f} ({run['compile_s']:.0f})" for run in (first, again))
        return [name, *times, f"{first['mb']:.0f}"]

    return Table(
        ["flags", "first run, s (compiling)", "second run, s (compiling)", "peak MB"],
        [row(name, **both) for name, both in runs.items()]
        + ([["`--help`", f"{help_s:.2f}", "-", "-"]] if help_s else []),
    )


def scaling(results: Results) -> Table:
    return _numbers(
        "case",
        results.get("scaling", {}).items(),
        timetable_min="minutes planned",
        decisions="decisions",
        plan_s="seconds",
        ms_a_minute="ms a minute planned",
        peak_mb="peak MB",
    )


def large_city(results: Results) -> Table:
    return Table(
        ["planner", "served / trip", "planning, s", "whole command, s", "peak MB"],
        [
            [f"`{planner}`", cell(run)]
            + [f"{run[name]:,.0f}" for name in ("plan_s", "seconds", "mb")]
            for planner, run in cases(results).items()
        ],
    )


def study_ridepy(results: Results) -> Table:
    methods = results.get("ridepy", {}).items()
    return _numbers("method", methods, served="served, %", mornings_a_second="mornings a second")


def study_search(results: Results) -> Table:
    times = results.get("search", {}).items()
    return Table(["run as", "seconds a morning"], [[name, f"{s:.1f}"] for name, s in times])


def study_days(results: Results) -> Table:
    names = "days", "seconds", "mb"
    rows = [[f"{study[name]:,.0f}" for name in names] for study in results.get("days", [])]
    return Table(["days", "seconds", "peak MB"], rows)


def forms(results: Results) -> Table:
    times = results["forms"].items()
    return Table(["form", "µs a candidate"], [[name, f"{us:,.0f}"] for name, us in times])


def latency(results: Results) -> Table:
    calls = cases(results)
    return Table(["call", *calls.pop("columns")], [[name, *row] for name, row in calls.items()])


def serving(results: Results) -> Table:
    return _numbers(
        "flags",
        results.get("load", {}).items(),
        calls="calls",
        failed="failed",
        rounds="rounds of planning",
        median_ms="median, ms",
        p99_ms="99th percentile, ms",
        longest_ms="longest, ms",
        kills="kills",
        back_s="slowest restart, s",
        lost="requests lost",
    )


def serving_week(results: Results) -> Table:
    days = results.get("week", {}).items()
    return _numbers(
        "day", days, requests="requests so far", mb="memory, MB", folder_mb="folder, MB"
    )


def bookings(results: Results) -> Table:
    return Table(["measure", "value"], [[name, f"{of:.3g}"] for name, of in cases(results).items()])


def router(results: Results) -> Table:
    return _numbers(
        "case",
        ((f"`{name}`", case) for name, case in results["cases"].items()),
        rows="rows",
        requests="requests",
        route_s="seconds",
        first_call_s="first call, s",
        process_mb="peak MB",
    )


def loading(results: Results) -> Table:
    return _numbers(
        "layout of the files",
        ((f"`{case['case']}`", case) for case in results["cases"]),
        file_mb="MB in each",
        processor_s="processor seconds",
        peak_mb="peak MB",
    )


def population(results: Results) -> Table:
    return _numbers(
        "cells",
        ((case["case"], case) for case in results["cases"]),
        file_mb="MB of input",
        processor_s="processor seconds",
        peak_mb="peak MB",
    )


def demand(results: Results) -> Table:
    return _numbers(
        "stops",
        ((f"{size['stops']:,}", size) for size in results["sizes"]),
        requests="requests",
        adaptive_fit_s="`adaptive` fit, s",
        paper_fit_s="`paper` fit, s",
        forecast_ms="a forecast, ms",
        future_us="a future, µs",
    )


def replay(results: Results) -> Table:
    return Table(
        ["frames a second", "size of the report, MB"],
        [[f"{results['frames_a_second']:.0f}", f"{results['bytes'] / 1e6:.1f}"]],
    )


def budgets(results: Results) -> Table:
    def row(case: Row) -> list[str]:
        cells = [case["device_kind"], f"`{case['flags']}`" if case["flags"] else "none"]
        for key, form in (("kernel_launches", ","), ("host_waits", ","), ("estimated_s", ",.1f")):
            most = case["budgets"].get(key)
            cells += [f"{case[key]:{form}}", f"{most:,}" if most else "-"]
        return [*cells, f"{case['device_bytes'] / 1e6:,.0f}", f"{case['host_s']:,.1f}"]

    budgeted = ["launches", "budget", "waits", "budget", "estimated s", "budget"]
    return Table(
        ["device", "flags", *budgeted, "MB", "host s"],
        [row(case) for case in results.values()],
    )


def env_gap(results: Results) -> Table:
    return Table(
        ["rule", "served a day, by the router", "sum of the rewards", "gap"],
        [
            [rule, f"{served:,.0f}", f"{rewards:,.0f}", f"{rewards / served - 1:+.1%}"]
            for rule, of in results["rules"].items()
            for served, rewards in [(of["served"], of["rewards"])]
        ],
    )


def env_speed(results: Results) -> Table:
    speeds = results["steps_a_second"]
    first = next(iter(speeds.values()))
    return Table(
        ["128 days by", "steps a second", "against the first"],
        [[way, f"{round(of, -2):,.0f}", f"{of / first:.2f}"] for way, of in speeds.items()],
    )
