"""Who gains and who loses, in sentences that a council can read. They come from diff.json."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.store.difference import SIDES
from od2n_jax.reports.text.prices import Prices
from od2n_jax.reports.text.wording import buses, capital, joined, percent

_Figures = Mapping[str, Any]
_MOST_NAMES = 12


def number(value: float) -> str:
    """A count, or the mean of several."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 1):g}"


def with_margin(figures: _Figures, name: str, form: Callable[[float], str] = number) -> str:
    """A figure's size, and half its interval if it has one."""
    low, high = figures["intervals"].get(name) or (0, 0)
    return form(abs(figures[name])) + f" \u00b1 {form((high - low) / 2)}" * (high > low)


def kind_of(summary: _Figures) -> str:
    """What must be said of the requests beside every figure."""
    made_up = "simulated" if summary["after"].get("simulated") else ""
    return "synthetic" if summary["synthetic"] else made_up


def requests_noun(summary: _Figures) -> str:
    return f"{kind_of(summary)} request".strip()


def prices_of(summary: _Figures) -> Prices:
    was, now = (Prices.of(summary[side]["settings"]) for side in SIDES)
    return now if now.currency else was


def is_costed(summary: _Figures) -> bool:
    """Whether there are costs, in one currency."""
    return (
        bool(summary["cost_before"] or summary["cost_after"])
        and "--currency" not in summary["unlike"]
    )


def opening(summary: _Figures) -> list[str]:
    """The whole answer."""
    parts = _unlike, _change, _besides, _served, _times, _cost, _groups, jobs_sentence
    return [text for part in parts if (text := part(summary))]


def margins_note(summary: _Figures) -> str:
    if not summary["days"]:
        return ""
    if summary["days"] == 1:
        return "The study has one day, so its figures have no margin of error."
    return (
        f"Figures are for the average of {summary['days']:,} days. After \u00b1 comes the 95% "
        "margin of error: a change that is smaller than its margin may be chance."
    )


def _both_values(flags: _Figures) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, list):
            value = " + ".join(map(str, value)) or None
        return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)

    return "; ".join(
        f"{flag} is {shown(was)} before and {shown(now)} after"
        for flag, (was, now) in flags.items()
    )


def _besides(summary: _Figures) -> str:
    terms = _both_values(summary["other_settings"])
    return terms and f"The fleets differ in their settings: {terms}."


def _unlike(summary: _Figures) -> str:
    terms = _both_values(summary["unlike"])
    priced = [
        any(word in flag for word in ("cost", "layover", "currency")) for flag in summary["unlike"]
    ]
    effects = ["who counts as served"] * (not all(priced)) + ["the cost"] * any(priced)
    text = f"The two runs are not like for like: {terms}."
    return f"{text} That alone can change {joined(effects)}." if terms else ""


def _change(summary: _Figures) -> str:
    def routes(names: list[str], verb: str) -> str:
        if len(names) > _MOST_NAMES:
            return f"{len(names):,} routes are {verb}"
        return f"route{'s' * bool(names[1:])} {joined(names)} {'are' if names[1:] else 'is'} {verb}"

    was, now = (summary[side]["vehicles"] for side in SIDES)
    feeds = [summary[side]["settings"].get("fixed_lines") or [] for side in SIDES]
    parts = [
        routes(summary[f"routes_{of}"], of)
        for of in ("withdrawn", "added")
        if summary[f"routes_{of}"]
    ]
    if feeds[0] != feeds[1] and not parts:
        parts.append("the fixed lines are those of other feeds")
    if was != now:
        fleet = f"{buses(was or now, 'flexible')} {'is' if was + now == 1 else 'are'}"
        grown = f"the fleet goes from {was:,} to {buses(now, 'flexible')}"
        parts.append(grown if was and now else f"{fleet} {'added' if now else 'withdrawn'}")
    kept = joined([buses(now, "flexible")] * bool(now) + ["the same routes"] * bool(feeds[0]))
    return capital(", and ".join(parts) + ".") if parts else f"Both runs have {kept}."


def _served(summary: _Figures) -> str:
    asked, daily = summary["requests"], " a day" * bool(summary["days"])
    if not asked:
        return "There are no requests to compare."

    def some(name: str, one: str, many: str) -> str:
        text = with_margin(summary, name)
        return f"none {one}" if text == "0" else f"{text} {one if text == '1' else many}"

    was, now = (percent(summary[f"served_{side}"] / asked) for side in SIDES)
    share = f"stays at {now}" if was == now else f"goes from {was} to {now}"
    return (
        f"Of {number(asked)} {requests_noun(summary)}{'s' * (asked != 1)}{daily}, "
        f"{some('gained', 'gains', 'gain')} a service and {some('lost', 'loses', 'lose')} one, so "
        f"the share that is served {share}."
    )


def _times(summary: _Figures) -> str:
    if (change := summary["mean_trip_change_min"]) is None:
        return "Nobody is served both before and after, so no times can be compared."
    both = f"the {number(summary['both'])} {requests_noun(summary)}{'s' * (summary['both'] != 1)}"
    both += " served both before and after"
    if not (summary["faster"] or summary["slower"]):
        return f"For {both}, no trip's time changes."
    by = with_margin(summary, "mean_trip_change_min", "{:.1f}".format)
    way = f"{by} minutes {'longer' if change > 0 else 'less'}"

    def some(name: str) -> str:
        text, mean = f"{name} for {with_margin(summary, name)}", summary.get(f"mean_{name}_min")
        return f"{text}, by {mean:.1f} minutes on average" if mean else text

    return (
        f"For {both}, the average trip takes {'as long as before' if by == '0.0' else way}. It is "
        f"{some('faster')}, and {some('slower')}."
    )


def _cost(summary: _Figures) -> str:
    if summary["cost_change"] is None or "--currency" in summary["unlike"]:
        return "The costs cannot be compared."
    if not is_costed(summary):
        return "No prices were given, so the costs are not compared."
    cost, change = prices_of(summary).cost, summary["cost_change"]
    was, now = (cost(summary[f"cost_{side}"]) for side in SIDES)
    lines = any(summary[side]["settings"].get("fixed_lines") for side in SIDES)
    what = f"Over the same hours, {'fleet and lines together cost' if lines else 'the fleet costs'}"
    if abs(change) < 0.005:
        return f"{what} {now}, as before."
    by = with_margin(summary, "cost_change", cost)
    return f"{what} {by} {'more' if change > 0 else 'less'}: {now} against {was}."


def _groups(summary: _Figures) -> str:
    groups = summary["groups"]
    if not groups or not summary["lost"]:
        return ""
    verdicts = {name: group["losses"] for name, group in groups.items()}
    losses = f"{kind_of(summary)} losses".strip()
    if heavier := [name for name, verdict in verdicts.items() if verdict == "heavier"]:
        which = f"group{'s' * bool(heavier[1:])} {joined(heavier)}"
        return f"Going by where riders live, the {losses} fall more heavily on the {which}."
    if "too_few" in verdicts.values():
        return f"The {losses} are too few to tell whether they fall on one group."
    return f"No group bears more than its share of the {losses}, beyond what chance would give."


def group_sentences(summary: _Figures) -> Iterator[str]:
    """One for each group."""
    endings = {
        "heavier": "That is more than chance would explain.",
        "lighter": "That is less than chance would explain.",
        "within_chance": "The gap may be chance.",
        "too_few": "So few are lost that this may well be chance.",
    }
    for name, group in summary["groups"].items():
        if group["share_of_lost"] is not None:
            yield (
                f"The group {name} makes {percent(group['share_of_served_before'])} of the "
                f"{requests_noun(summary)}s that were served before, and "
                f"{percent(group['share_of_lost'])} of those that are lost. "
                f"{endings[group['losses']]}"
            )


def jobs_sentence(summary: _Figures) -> str:
    if not (jobs := summary["jobs"]) or jobs["jobs_change"] is None:
        return ""
    was, now, change = (jobs[f"jobs_{name}"] for name in (*SIDES, "change"))
    limits = "within the limits"
    if summary["unlike"].keys().isdisjoint({"--max-ride", "--max-detour"}):
        limits = f"by a journey of up to {summary['after']['settings']['max_ride']:g} minutes"
    text = f"The average resident can reach {counted(float(now), 'job')} {limits}"
    if abs(change) < 0.5:
        return f"{text}, as before."
    by = with_margin(jobs, "jobs_change", "{:,.0f}".format)
    share = f" ({percent(abs(change) / was)})" if was else ""
    return f"{text}, which is {by} {'more' if change > 0 else 'fewer'} than before{share}."
