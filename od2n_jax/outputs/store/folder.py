"""The folder that holds a run's files."""

from collections.abc import Sequence
from pathlib import Path

from od2n_jax.outputs.names import frame_file, of_a_run
from od2n_jax.outputs.store.kinds import RUN
from od2n_jax.runtime.files.ownership import Output
from od2n_jax.runtime.files.storage import check_replaceable, fresh_name
from od2n_jax.scenario.provenance import input_files, input_frames
from od2n_jax.scenario.settings import Settings


def output_folder(
    settings: Settings, kind: Output = RUN, names: Sequence[str] | None = None
) -> Path:
    """Where the result will go: --out, or a new name under runs/. Call it before any long work."""
    folder = (settings.out or Path("runs", fresh_name())).expanduser()
    frames = input_frames(settings) if kind is RUN else []
    names = of_a_run(dict(settings), settings.disrupted) if names is None else names
    files = {frame_file(frame.name): frame.parquet for frame in frames} | dict.fromkeys(names)
    check_replaceable(kind, folder, files, input_files(settings) if folder.exists() else [])
    return folder
