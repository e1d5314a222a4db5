from pathlib import Path
from typing import Annotated

import typer


def sample(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write them in.")],
) -> None:
    """Write the input files of a small made-up town, to try the other commands on."""
    from od2n_jax.outputs.exports.sample_town import SAMPLE, sample_files
    from od2n_jax.runtime.files.storage import replace_files

    replace_files(SAMPLE, folder, sample_files())
    print(f"Wrote a synthetic town to {folder}. Its README.txt says what each file holds.")
