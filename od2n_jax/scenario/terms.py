"""What the settings and the requests' files add to the paper's service."""

from od2n_jax.planners.service import Terms
from od2n_jax.scenario.settings import Settings

_LEAST_PER_HOUR = 0.1


def terms_of(settings: Settings, ahead: bool = False, parties: bool = False) -> Terms:
    """`ahead` and `parties` say whether requests may have a wanted time and a party.

    They follow from the files' columns and never from their rows, which the planner may not see.
    """
    if settings.fleet == 0:
        return Terms(True, settings.rules.max_ride_s, ahead=True) if ahead else Terms()
    ride_s, least = settings.rules.max_ride_s, settings.min_riders_per_hour
    lead_s = settings.lead_s
    if least is None:
        least = _LEAST_PER_HOUR if lead_s < ride_s or ahead else 0.0
    if lead_s != ride_s or least or settings.shifts or ahead or (parties and settings.seats):
        return Terms(True, lead_s, least, bool(ahead))
    return Terms()
