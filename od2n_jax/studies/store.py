"""A study's folder: what it was made from, and the batches that are finished."""

import json
from pathlib import Path
from typing import Any

from od2n_jax.outputs.names import STUDY_RESULTS
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import check_writable, read_tensors, write_tensors
from od2n_jax.scenario.driving.car import with_papers_car

MANIFEST = "study.safetensors"

_KIND, _BATCH_KIND = "study", "study batch"
_VERSION = 1

Summaries = dict[Any, dict[str, Any]]
"""The content of summary.json, by scenario and day."""


class Store:
    """Batches are named by their first cell, so any batch size or split can resume from them."""

    def __init__(self, folder: Path, identity: dict[str, Any], labels: dict[str, Any]) -> None:
        """Claim the folder, or check that it belongs to this study."""
        self.folder = folder
        check_writable(folder, [MANIFEST])
        if not (folder / MANIFEST).exists():
            taken = [folder / STUDY_RESULTS, *self._batches()]
            # Another process of the same study may have claimed the folder meanwhile.
            if any(map(_holds_anything, taken)) and not (folder / MANIFEST).exists():
                raise InputError(
                    f"--out {folder} holds results that are no study's, as there is no {MANIFEST}. "
                    "Choose another folder."
                )
            described = {"identity": identity, "labels": list(labels.items())}
            write_tensors(folder / MANIFEST, _KIND, _VERSION, {}, described)
        earlier = read_manifest(folder)["identity"]
        if changed := [name for name, value in identity.items() if earlier.get(name) != value]:
            raise InputError(
                f"--out {folder} holds a study with other {' and '.join(changed)}. Put them back "
                "as they were to resume it, or give another --out."
            )
        self._read: dict[Path, Summaries] = {}

    def save(self, summaries: Summaries) -> None:
        scenario, day = min(summaries)
        # As text, since the header's keys are sorted and these keep their order.
        rows = json.dumps([[*cell, summary] for cell, summary in summaries.items()])
        path = self.folder / "batches" / f"{scenario}-{day}.safetensors"
        write_tensors(path, _BATCH_KIND, _VERSION, {}, {"rows": rows})

    def finished(self) -> Summaries:
        """Every cell that some process has saved."""
        for path in self._batches():
            if path not in self._read:
                self._read[path] = read_batch(path)
        cells = {cell: summary for batch in self._read.values() for cell, summary in batch.items()}
        if all("car" in summary for summary in cells.values()):
            return cells
        return {cell: with_papers_car(summary) for cell, summary in cells.items()}

    def _batches(self) -> list[Path]:
        return batch_files(self.folder)


def _holds_anything(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0


def read_manifest(folder: Path) -> dict[str, Any]:
    """The study's `identity`, and the `labels` of its scenarios."""
    return read_tensors(folder / MANIFEST, _KIND, _VERSION).metadata


def batch_files(folder: Path) -> list[Path]:
    return sorted((folder / "batches").glob("*.safetensors"))


def read_batch(path: Path) -> Summaries:
    try:
        rows = json.loads(read_tensors(path, _BATCH_KIND, _VERSION).metadata["rows"])
    except InputError as error:
        raise InputError(f"{error} If you delete it, the study runs that batch again.") from error
    return {
        (scenario, day): summary | {"search_version": summary.get("search_version", 1)}
        for scenario, day, summary in rows
    }
