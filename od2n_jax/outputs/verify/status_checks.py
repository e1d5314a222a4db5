"""Checking how each rider is said to have fared on a day that went wrong."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import NEVER_S
from od2n_jax.inputs.reading import quoted
from od2n_jax.network.disruptions import Event, Report
from od2n_jax.outputs.verify.journey_checks import Traveller, arrival_s, own_limit_s
from od2n_jax.outputs.verify.violations import lines
from od2n_jax.scenario.loading import Scenario


def checked_absences(
    path: Path, scenario: Scenario, travellers: Sequence[Traveller], reports: Sequence[Report]
) -> NDArray[np.bool_]:
    """[R] who did not show, provided that each status in riders.csv follows from the rides."""
    assert scenario.disruptions
    told = np.isin(np.arange(len(travellers)), [r.who for r in reports if r.event == Event.NO_SHOW])
    absent = scenario.disruptions.absent(len(told)) if scenario.settings.disrupted else told
    no_show = np.zeros_like(told)
    unreported = scenario.settings.react == "off" or not scenario.vehicle_ids
    for number, (line, traveller) in enumerate(
        zip(lines(path, ["status"]), travellers, strict=True)
    ):
        found = line.cells["status"]
        due, why = _status(scenario, traveller)
        if absent[number] and traveller.rides:
            line.fail("no-show", "the rider does not turn up, and has a ride")
        # One who has no journey is never missed.
        unheard = unreported and found == "no_show"
        no_show[number] = absent[number] and (told[number] or unheard)
        if no_show[number]:
            due, why = "no_show", "the rider does not turn up"
        elif told[number]:
            line.fail("no-show", "the rider is reported missing, and turns up by the seed")
        if found != due:
            line.fail("status", f"it is {quoted(found)}, but {why}, which makes it {due}")
    return no_show


def _status(scenario: Scenario, traveller: Traveller) -> tuple[str, str]:
    assert scenario.disruptions
    rider, grace_s = traveller.rider, scenario.disruptions.grace_s
    if not traveller.rides:
        return "unserved", "the rider has no ride"
    if (end_s := arrival_s(scenario, traveller)) is None:
        return "stranded", "the rides end short of the destination"
    waited_s = traveller.set_off_s - rider.ready_s - scenario.service.rules.max_wait_s
    over_s = max(
        waited_s if rider.due_s == NEVER_S else end_s - rider.due_s,
        end_s - traveller.set_off_s - own_limit_s(scenario, rider),
    )
    why = f"the rider is {max(over_s, 0)} s over a limit, and the grace is {grace_s}"
    return "late" if over_s > grace_s else "served", why
