"""What the settings and the requests' files add to the paper's service."""

from od2n_jax.network.fleet import WHEELCHAIR_SPACE, Fleet
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.service import Terms
from od2n_jax.scenario.settings import Settings

_LEAST_PER_HOUR = 0.1


def terms_of(
    settings: Settings, fleet: Fleet, ahead: bool, parties: bool, wheelchairs: bool
) -> Terms:
    """The last three say whether requests may have a wanted time, a party and wheelchairs.

    They follow from the files' columns and never from their rows, which the planner may not see.
    """
    ride_s, least = settings.rules.max_ride_s, settings.min_riders_per_hour
    if settings.fleet == 0:
        return Terms(True, ride_s, ahead=ahead) if ahead or wheelchairs else Terms()
    lead_s, thrifty = settings.lead_s, settings.prefer == "distance"
    if least is None:
        least = _LEAST_PER_HOUR if lead_s < ride_s or ahead or thrifty else 0.0
    wheelchairs = wheelchairs or bool(fleet.places[:, WHEELCHAIR_SPACE].any())
    limited = settings.shifts or settings.range_km or settings.promise is not None
    reacts = settings.disrupted and settings.react == "on"
    reserves = bool(lead_s != ride_s or ahead or thrifty or wheelchairs or limited or reacts)
    if not (reserves or least or (parties and settings.seats)):
        return Terms()
    return Terms(
        on_host=True,
        notice_s=lead_s,
        least_per_hour=least,
        ahead=bool(ahead),
        reserves=reserves,
        thrifty=thrifty,
        reacts=reacts,
        wheelchair_s=settings.wheelchair_time,
        promise_s=UNLIMITED if settings.promise is None else round(60 * settings.promise),
    )
