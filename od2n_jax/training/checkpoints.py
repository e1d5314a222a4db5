"""The finished pieces of a training run, from which the same command resumes."""

from pathlib import Path
from typing import Any

import jax
import numpy as np

from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import read_tensors, write_tensors

_KIND = "training checkpoint"
_VERSION = 3
_FIRST_FROM_WEIGHTS = 3  # A run of an earlier version began from scratch.


class Checkpoints:
    """Pytrees of arrays by name, in a folder that belongs to one recipe."""

    def __init__(self, folder: Path, recipe: dict[str, Any] | None = None) -> None:
        """Claim the folder, or check that it is this recipe's. Without one, only read it."""
        self._folder = folder / "checkpoints"
        path = self._path("recipe")
        if not path.exists():
            if recipe is None:
                raise InputError(f"{folder} holds no checkpoints. Give the folder of a training.")
            write_tensors(path, _KIND, _VERSION, {}, recipe)
        _, self.recipe, version = read_tensors(path, _KIND, _VERSION)
        self.from_scratch = version < _FIRST_FROM_WEIGHTS
        now = self.recipe if recipe is None else recipe
        changed = [name for name in now | self.recipe if self.recipe.get(name) != now.get(name)]
        if changed := [name for name in changed if name != "epochs"]:
            raise InputError(
                f"--out {folder} holds a training run that differs in: {', '.join(changed)}. "
                "Repeat its command to resume it, or give another --out."
            )

    def has(self, name: str) -> bool:
        return self._path(name).exists()

    def save(self, name: str, tree: Any) -> None:
        leaves = {str(index): leaf for index, leaf in enumerate(jax.tree.leaves(tree))}
        write_tensors(self._path(name), _KIND, _VERSION, leaves, {})

    def load(self, name: str, like: Any) -> Any:
        """What was saved, in the structure of `like`.

        An array of an earlier version lacks the features and kinds of edit that came later.
        """
        leaves = read_tensors(self._path(name), _KIND, _VERSION).tensors
        return widened([leaves[str(index)] for index in range(len(leaves))], like)

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.safetensors"


def widened(tree: Any, like: Any) -> Any:
    """The arrays, in the structure of `like` and filled up to its shapes.

    They are filled with zeros, which leaves what a policy makes of its other inputs as it was.
    """
    leaves, form = jax.tree.flatten(like)
    return jax.tree.unflatten(form, map(_filled, jax.tree.leaves(tree), leaves))


def _filled(array: np.ndarray, like: Any) -> np.ndarray:
    if array.ndim == 0 or array.ndim != np.ndim(like):
        return array
    missing = np.maximum(np.subtract(np.shape(like), array.shape), 0)
    return np.pad(array, [(0, count) for count in missing])
