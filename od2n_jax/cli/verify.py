import typer

from od2n_jax.cli.flags import RunFolder
from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.names import is_disrupted


def verify(folder: RunFolder) -> None:
    """Check a finished run against its inputs and rules.

    Exits with 0 if the run is sound, with 1 and the first violation if it is not, and with 2 if
    its files or inputs cannot be read or have changed.
    """
    from od2n_jax.outputs.verify.verification import verify_run
    from od2n_jax.outputs.verify.violations import Violation
    from od2n_jax.runtime.devices.choice import on_device

    try:
        with on_device(wide=False):
            summary = verify_run(folder.expanduser())
    except Violation as violation:
        print(f"Violation: {violation}")
        raise typer.Exit(1) from None
    driven = ", the rows as driven" * is_disrupted(summary)
    print(
        f"OK: {counted(summary['decisions'], 'timetable row')}{driven} and "
        f"{counted(summary['requests'], 'request')} ({summary['served']:,} served) agree with the "
        f"inputs and the rule: {summary['rule']}."
    )
