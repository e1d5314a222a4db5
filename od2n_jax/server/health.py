"""The routes for whoever watches the server."""

import shutil
from collections import Counter
from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from pydantic import AwareDatetime, BaseModel

from od2n_jax.live.riders import OPEN
from od2n_jax.server.access import Operator, Running
from od2n_jax.server.metrics import family
from od2n_jax.server.operation import STEP_S

router = APIRouter()


class Health(BaseModel):
    """Unless the status is `ok`, changes are refused."""

    status: Literal["ok", "catching_up", "cannot_write"]
    time: AwareDatetime


@router.get("/healthz", responses={503: {"model": Health}})
async def health(operation: Running, response: Response) -> Health:
    """Whether the server takes changes, and its clock. It does not wait for the planner."""
    found = Health(status="ok", time=operation.calendar.moment(operation.now_s))
    if operation.trouble or operation.behind_s > STEP_S:
        found.status = "cannot_write" if operation.trouble else "catching_up"
        response.status_code = 503
    return found


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(operation: Running, caller: Operator) -> PlainTextResponse:
    """For Prometheus."""
    with operation.reading() as dispatcher:
        riders = dispatcher._riders
        statuses = Counter(map(riders.status, riders.open()))
        at_risk, vehicles = len(dispatcher.at_risk()), dispatcher.vehicles()
    gauges = {
        "promises_at_risk": ("Riders who will not board within their window.", at_risk),
        "vehicles_broken": ("Vehicles that have broken down.", sum(v.broken for v in vehicles)),
        "most_late_seconds": (
            "The lateness of the latest vehicle.",
            max((of.late_s for of in vehicles), default=0),
        ),
        "behind_seconds": ("How far the planner is behind the clock.", operation.behind_s),
        "log_failing": ("1 if the last write to the log failed.", int(bool(operation.trouble))),
        "disk_free_bytes": ("Room for --state.", shutil.disk_usage(operation.folder.path).free),
    }
    by_status = {f'{{status="{status}"}}': statuses[status] for status in OPEN}
    lines = [*operation.metrics.lines()]
    lines += family("open_requests", "gauge", "Riders who wait or travel.", by_status)
    for name, (text, value) in gauges.items():
        lines += family(name, "gauge", text, {"": value})
    return PlainTextResponse("".join(lines), media_type="text/plain; version=0.0.4")
