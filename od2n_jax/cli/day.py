from contextlib import closing

from od2n_jax.cli.flags import with_settings
from od2n_jax.cli.keys import State
from od2n_jax.runtime.console.terminal import note
from od2n_jax.scenario.settings import Settings


@with_settings(["date", "out"], date="The day, YYYY-MM-DD. Default: today, by the service's clock.")
def day(settings: Settings, state: State) -> None:
    """Write one day of a live service as a run, for od2n report and od2n verify.

    The server may go on meanwhile.
    """
    from od2n_jax.server.folder import StateFolder

    with closing(StateFolder(state)) as folder, folder.database.explained():
        from od2n_jax.outputs.names import REPORT
        from od2n_jax.outputs.store.folder import output_folder
        from od2n_jax.runtime.devices.choice import on_device
        from od2n_jax.server.days import run_of_day

        out = output_folder(settings)
        with on_device("cpu", wide=False):
            run = run_of_day(folder, settings.date, note)
    run.save(out)
    print(run)
    print(f"\nTo see the day, open {out / REPORT}")
