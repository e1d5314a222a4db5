"""What the settings and the requests' files add to the paper's service."""

from od2n_jax.network.shifts import Shifts
from od2n_jax.planners.service import Terms
from od2n_jax.scenario.settings import Settings

_LEAST_PER_HOUR = 0.1


def terms_of(
    settings: Settings, shifts: Shifts | None = None, ahead: bool = False, parties: bool = False
) -> Terms | None:
    """None for the paper's service.

    `ahead` and `parties` say whether requests may have a wanted time and a party. They follow from
    the files' columns and never from their rows, which the planner may not see.
    """
    if settings.fleet == 0:
        return Terms(settings.rules.max_ride_s, ahead=()) if ahead else None
    ride_s, least = settings.rules.max_ride_s, settings.min_riders_per_hour
    # Only mcts plans far enough ahead to promise a whole journey. The others publish sooner.
    lead_s = settings.notice_s if settings.planner == "mcts" else max(settings.notice_s, ride_s)
    if least is None:
        least = _LEAST_PER_HOUR if lead_s < ride_s or ahead else 0.0
    if lead_s != ride_s or least or shifts or ahead or (parties and settings.seats):
        return Terms(lead_s, least, shifts, () if ahead else None)
    return None
