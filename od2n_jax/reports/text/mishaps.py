"""What went wrong on a day, and how riders fared, from its summary."""

from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.names import is_disrupted
from od2n_jax.reports.text.wording import capital, joined, percent

_Summary = Mapping[str, Any]


def simulated_mishaps(settings: _Summary) -> list[str]:
    """Clauses. A live day has none, and nor has a calm one."""
    clauses = []
    if delays := settings.get("delays"):
        clauses.append(f"the time of each drive varies at random by {delays:g}%")
    if events := settings.get("events"):
        clauses.append(f"buses are held up or break down as {PurePath(events).name} says")
    if share := settings.get("no_shows"):
        clauses.append(f"{100 * share:g}% of riders do not turn up")
    return clauses


def what_goes_wrong(summary: _Summary) -> str:
    """Two sentences, or none for a calm day."""
    settings = summary["settings"]
    if not (clauses := simulated_mishaps(settings)):
        live = "Buses run as they reported, and on time where they did not."
        return live * is_disrupted(summary)
    reaction = (
        "The service plans as if nothing had happened"
        if settings.get("react") == "off"
        else "The service hears of each thing as it happens, and mends riders' journeys"
    )
    return f"{capital(joined(clauses))}. {reaction}."


def how_they_fared(summary: _Summary) -> str:
    """A sentence on those who set off and are not served, or none for a calm day."""
    if not is_disrupted(summary):
        return ""
    late, stranded = (
        counted(summary[of], *words) if summary[of] else f"no {words[0]}"
        for of, words in (
            ("late", ("rider arrives", "riders arrive")),
            ("stranded", ("rider is", "riders are")),
        )
    )
    return (
        f"On a day that goes wrong, {late} too late to count, and {stranded} stranded on the way."
    )


def mishap_rows(summary: _Summary) -> Iterator[tuple[str, str]]:
    """For the printed summary. A row with no text is left out."""
    if not is_disrupted(summary):
        return
    grace = f"beyond a limit and {summary['settings']['grace']:g} min of grace"
    yield "Late", f"{summary['late']:,} delivered {grace}"
    yield "Stranded", f"{summary['stranded']:,} boarded and never delivered"
    yield "No-shows", f"{summary['no_shows']:,}" * bool(summary["no_shows"])
    if promises := summary["promises"]:
        kept = summary["promises_kept"]
        yield "Promises", f"{kept:,} of {promises:,} kept ({percent(kept / promises)})"
    changed = counted(summary["journeys_changed"], "journey")
    yield "Plans", f"{changed} changed, {counted(summary['cancelled_legs'], 'leg')} cancelled"
    if summary["mean_delay_min"] is not None:
        yield "Departures", f"{summary['mean_delay_min']:.1f} min late on average"
