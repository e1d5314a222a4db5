"""Desks that are kept in other processes, so that a batch's work between rounds uses all cores."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from od2n_jax.runtime.devices.crew import Crew
from od2n_jax.simulation.day import Day
from od2n_jax.simulation.desks.on_host import HostDesk
from od2n_jax.simulation.desks.reacting import ReactingDesk
from od2n_jax.simulation.desks.recording import Desk

Result = TypeVar("Result")

_kept: dict[int, HostDesk] = {}  # in a hand of the crew, by the day's place in its batch


class DeskApart(Desk):
    """It stands for a `HostDesk` that a crew keeps. Work reaches that one through `at_desks`."""

    def __init__(self, day: Day, crew: Crew, number: int, next_s: int) -> None:
        super().__init__(day)
        self.inbox = self.inbox[:0]
        self.crew, self.number, self.next_s = crew, number, next_s


def host_desk(day: Day) -> HostDesk:
    return ReactingDesk(day) if day.service.terms.reacts else HostDesk(day)


def desks_apart(days: Sequence[Day], crew: Crew) -> list[Desk]:
    """They take the place of those of the crew's last batch."""
    begun = crew.map(_open, [*enumerate(days)])
    return [DeskApart(day, crew, number, begun[number]) for number, day in enumerate(days)]


def at_desks(
    work: Callable[..., Result], desks: Sequence[Desk], *columns: Sequence[Any]
) -> list[Result]:
    """`work` on each desk and its item of each column, wherever the desks are kept."""
    apart = [desk for desk in desks if isinstance(desk, DeskApart)]
    if not apart:
        return [work(*job) for job in zip(desks, *columns, strict=True)]
    numbers = [desk.number for desk in apart]
    jobs = [(work, *job) for job in zip(numbers, *columns, strict=True)]
    answers = apart[0].crew.map(_work, jobs, numbers)
    for desk, (_, next_s) in zip(apart, answers, strict=True):
        desk.next_s = next_s
    return [result for result, _ in answers]


def _open(number: int, day: Day) -> int:
    _kept[number] = host_desk(day)
    return _kept[number].next_s


def _work(work: Callable[..., Result], number: int, *given: Any) -> tuple[Result, int]:
    return work(_kept[number], *given), _kept[number].next_s
