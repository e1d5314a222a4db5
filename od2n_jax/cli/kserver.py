from pathlib import Path
from typing import Annotated

from od2n_jax.cli.application import SETTINGS, AsJson, Realisations, reading_of, show
from od2n_jax.cli.flags import option, with_settings
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings


@with_settings(SETTINGS)
def kserver(
    settings: Settings,
    requests: Annotated[
        Path | None, option("FILE", "A table of x, y, in order of arrival. Default: drawn.")
    ] = None,
    history: Annotated[
        Path | None, option("FILE", "Earlier requests to learn from, beside those so far.")
    ] = None,
    servers: Annotated[int, option("K", "How many.", min=1, max=16)] = 3,
    realisations: Realisations = 50,
    as_json: AsJson = False,
) -> None:
    """Serve requests in the plane with k servers, beside greedy and the offline optimum."""
    if history and not requests:
        raise InputError("--history is for your own requests. Give --requests too.")

    from od2n_jax.runtime.devices.choice import on_device

    with on_device(settings.device, wide=False):
        from od2n_jax.applications.experiments import run_kserver
        from od2n_jax.applications.files import read_kserver
        from od2n_jax.applications.kserver import draw_instance

        seed, reading = settings.seed, reading_of(settings)
        if requests:
            instances = read_kserver(requests, history, servers, seed, realisations, reading)
        else:
            instances = [draw_instance(seed, number, servers) for number in range(realisations)]
        show(run_kserver(instances, seed), as_json, "distance")
