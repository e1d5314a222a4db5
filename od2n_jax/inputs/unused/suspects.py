"""The kinds of suspect column that tables of several subjects may have."""

import re
import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from od2n_jax.inputs.formats.cells import PLACEHOLDER
from od2n_jax.inputs.formats.columns import UNUSED
from od2n_jax.inputs.reading import Caution, Harm, counted, listed
from od2n_jax.inputs.unused.watch import SeenCells, Suspect

DAYS = (
    r"(service|operating|travel|trip)?(date|day|daytype|dayname|weekday|dayofweek|dow)"
    r"|typeofday|month|year|season"
)
PERIODS = (
    r"(start|departure|depart|dep)?(hour|hr|time)(s|ofday|slice|slot|bin|band|window|interval)?"
    r"|(time|peak)?period(id|name)?|interval|tod|peak|daypart|datetime|timestamp"
)
_NO = re.compile(r"|0(\.0*)?|f|false|n|no|non|nein|not .*", re.IGNORECASE)


def is_no(value: str) -> bool:
    """Whether a cell says no, or nothing."""
    return bool(_NO.fullmatch(value) or re.match(PLACEHOLDER, value))


def holds_any(values: Sequence[str]) -> bool:
    return not all(map(is_no, values))


def varies(values: Sequence[str]) -> bool:
    return len({value.casefold() for value in values if value}) > 1


def holds_a_no(values: Sequence[str]) -> bool:
    return any(value and is_no(value) for value in values)


def doubt(
    pattern: str,
    matters: Callable[[Sequence[str]], bool],
    harm: Harm | None,
    effect: str,
    role: str = "",
) -> Suspect:
    """A warning or, with no `harm`, a note. `effect` is sentences, and may name the {column}."""

    def judge(seen: SeenCells) -> Caution | str | None:
        if not matters(seen.values):
            return None
        text = (
            f"{seen.label}: the column {seen.column} is not used, and holds {seen.shown}. "
            f"{effect.format(column=shlex.quote(seen.column))}"
        )
        if harm is None:
            return text
        off = f"{role}=none" if role else shlex.quote(f"{UNUSED}={seen.column}")
        return Caution(harm, f"{text} If it does not matter, give --columns {off}.")

    return Suspect(pattern, judge, role)


class Outcomes(NamedTuple):
    """How a table says that some of its rows do not count."""

    statuses: str  # the names of columns whose values may be any codes
    states: str  # of those that are a status only if their values say so
    failed: str  # of those in which a yes, or any value, rules a row out
    done: str  # of those in which a no does
    bad: re.Pattern[str]  # within a value
    good: re.Pattern[str]  # a whole value
    lack: str  # as in "3 rows seem not to ..."
    effect: str  # a sentence, and the start of another that the flags end
    flag: str

    def suspects(self, filtered: Collection[str] = ()) -> list[Suspect]:
        """`filtered` are the columns on which the flag has a condition."""
        tests: Mapping[str, Callable[[str], object]] = {
            self.statuses: self.bad.search,
            self.states: self.bad.search,
            self.failed: lambda value: not is_no(value),
            self.done: is_no,
        }
        return [Suspect(kind, partial(self._judge, kind, tests[kind], filtered)) for kind in tests]

    def _judge(
        self, kind: str, is_bad: Callable[[str], object], filtered: Collection[str], seen: SeenCells
    ) -> Caution | None:
        (label, column, counts), values = seen, seen.values
        failed = list(filter(is_bad, values))
        others = [value for value in values if value not in failed]
        made = list(filter(self.good.fullmatch, others))
        coded = kind == self.statuses and column not in filtered and varies(values)
        if failed:
            rows = sum(counts[value] for value in failed)
            seem = "seems" if rows == 1 else "seem"
            found = f"{rows:,} of {counted(counts.total(), 'row')} {seem} not to {self.lack}"
        elif coded and not set(made) >= set(values) - {""}:
            found = f"some rows may not {self.lack}"
        else:
            return None
        if kind == self.failed and others:
            conditions = [f"{column}={value}" for value in others[:3]]
        elif made or not failed:
            conditions = [f"{column}={value}" for value in made[:3] or ["VALUE"]]
        else:
            conditions = [f"{column}!={value}" for value in failed[:3]]
        flags = (f"{self.flag} {shlex.quote(listed([each], width=None))}" for each in conditions)
        return Caution(
            Harm.WRONG if failed else Harm.PARTIAL,
            f"{label}: {found}, going by the column {column}, which holds {seen.shown}. "
            f"{self.effect} {' '.join(flags)}.",
        )
