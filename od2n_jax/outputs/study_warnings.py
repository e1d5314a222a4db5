"""The warnings of a study's many days, as one short list."""

import json
import re
from collections import Counter, defaultdict

import polars as pl

from od2n_jax.inputs.reading import counted, listed


def study_warnings(results: pl.DataFrame) -> list[str]:
    """From the rows of results.csv. A warning that is not about all of them says which it is."""
    if "warnings" not in results.columns:
        return []
    # Within a scenario, texts that differ from day to day only in their numbers are one warning.
    alike: dict[tuple[int, str, int], dict[int, str]] = defaultdict(dict)
    rank: dict[str, int] = defaultdict(int)
    for scenario, day, cell in results["scenario", "day", "warnings"].drop_nulls().iter_rows():
        seen: Counter[str] = Counter()
        for place, text in enumerate(json.loads(cell)):
            form = re.sub(r"\d[\d,.]*", "", text)
            seen[form] += 1
            alike[scenario, form, seen[form]][day] = text
            rank[text] = max(rank[text], place)

    shared: dict[tuple[str, str], list[int]] = defaultdict(list)
    for (scenario, *_), texts in alike.items():
        shared[texts[min(texts)], _days(texts, results["day"].n_unique())].append(scenario)
    lines = []
    for (text, days), scenarios in sorted(shared.items(), key=lambda item: rank[item[0][0]]):
        some = len(scenarios) < results["scenario"].n_unique()
        scope = ", ".join(filter(None, [numbered("scenario", scenarios) if some else "", days]))
        lines.append(f"{scope.capitalize()}: {text}" if scope else text)
    return lines


def _days(texts: dict[int, str], days: int) -> str:
    if len(set(texts.values())) > 1:
        return f"day {min(texts)} and likewise {counted(len(texts) - 1, 'other')}"
    return numbered("day", sorted(texts)) if len(texts) < days else ""


def numbered(noun: str, numbers: list[int]) -> str:
    """Such as "days 1, 4"."""
    return f"{noun}{'s' * (len(numbers) > 1)} {listed(numbers)}"
