from pathlib import Path
from typing import Annotated

import typer

from od2n_jax.cli.flags import option
from od2n_jax.runtime.errors import InputError


def report(
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="The folder of a run, a study, a comparison or a diff."),
    ],
    target: Annotated[
        float | None,
        option(
            "SHARE",
            "For a study: the service rate that the cheapest scenario must reach. Default: "
            "that of od2n size, or else 0.95.",
        ),
    ] = None,
) -> None:
    """Build report.html again, from the folder's own files."""
    from od2n_jax.outputs.names import COMPARISON_ABOUT, REPORT, STUDY_RESULTS, SUMMARY
    from od2n_jax.outputs.store import difference, kinds
    from od2n_jax.runtime.files.storage import replace_file, restore_files

    folder = folder.expanduser()
    restore_files(folder)
    if target is not None and not 0 < target <= 1:
        raise InputError(f"--target {target:g}: give a share above 0 and up to 1, such as 0.95.")
    others = SUMMARY, COMPARISON_ABOUT, difference.FIGURES
    if target is not None and any((folder / name).exists() for name in others):
        raise InputError(f"--target chooses among a study's scenarios. {folder} has none: drop it.")
    if (folder / SUMMARY).exists():
        from od2n_jax.outputs.store.record import read_record
        from od2n_jax.reports.pages.run import run_report

        kind, page = kinds.RUN, run_report(read_record(folder))
    elif (folder / COMPARISON_ABOUT).exists():
        from od2n_jax.comparison.commands import read_comparison
        from od2n_jax.reports.pages.comparison import comparison_report

        kind, page = kinds.COMPARISON, comparison_report(*read_comparison(folder))
    elif (folder / difference.FIGURES).exists():
        from od2n_jax.reports.pages.difference import stored_report

        kind, page = difference.DIFFERENCE, stored_report(folder)
    elif (folder / STUDY_RESULTS).exists():
        from od2n_jax.reports.pages.study import study_report

        kind, page = kinds.STUDY, study_report(folder / STUDY_RESULTS, target=target)
    else:
        raise InputError(
            f"{folder} has no {', '.join(others)} or {STUDY_RESULTS}. Give the folder of a "
            "finished run, comparison, diff or study."
        )
    replace_file(kind._replace(recognises=kinds.is_report), folder / REPORT, page)
    print(f"The report is {folder / REPORT}")
