"""Priors on disk: safetensors, with a format version, their inputs' names and their recipe."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from flax import nnx

from od2n_jax.planners.curricula import curriculum
from od2n_jax.prior.own_network import OwnNetwork, own_network
from od2n_jax.prior.policy import Policy, new_policy
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import read_tensors, tensors_output, write_tensors

FILE_NAME = "prior.safetensors"
_KIND = "prior"
_VERSION = 2  # of a user's own network. The built-in one is still written as version 1
PRIOR_FILE = tensors_output(_KIND)


class StoredPrior(NamedTuple):
    """A policy, and what it takes to use it rightly."""

    policy: Any  # a Policy, or an OwnNetwork
    planner: str
    inputs: list[str]  # the names of the features, or the ids of the stops, that it was trained on
    recipe: dict[str, Any]


def save_prior(path: Path, prior: StoredPrior) -> None:
    """Write a prior. The same prior gives the same bytes."""
    metadata = {"planner": prior.planner, "inputs": prior.inputs, "recipe": prior.recipe}
    if isinstance(own := prior.policy, OwnNetwork):
        tensors = {name: _storable(array) for name, array in own.tensors().items()}
        write_tensors(path, _KIND, _VERSION, tensors, metadata | {"network": own.body.name})
    else:
        write_tensors(path, _KIND, 1, policy_tensors(prior.policy), metadata)


def _storable(array: Any) -> np.ndarray:
    """NumPy has no bfloat16."""
    return np.asarray(array, np.float32 if array.dtype == jnp.bfloat16 else None)


def load_prior(path: Path, network: Any = None) -> StoredPrior:
    """Read a prior, or the one in a folder that `od2n train` wrote, into any `network`."""
    path = path.expanduser()
    path = path / FILE_NAME if path.is_dir() else path
    tensors, metadata, _ = read_tensors(path, _KIND, _VERSION)
    try:
        described = metadata["planner"], list(metadata["inputs"]), metadata["recipe"]
    except (KeyError, TypeError) as error:
        raise _incomplete(path) from error
    if network is not None:
        inputs = curriculum(described[0], described[1]).sizes[0]
        return StoredPrior(_filled(own_network(network, inputs), tensors, path), *described)
    if name := metadata.get("network"):
        raise InputError(
            f"{path} holds the weights of a network of your own, {name}, and not its code. In "
            "Python, give prior=od2n_jax.parts.load_prior(path, network)."
        )
    return StoredPrior(policy_from(tensors, path), *described)


def _filled(network: OwnNetwork, tensors: Mapping[str, np.ndarray], path: Path) -> OwnNetwork:
    stored, wanted = (
        {name: list(array.shape) for name, array in of.items()}
        for of in (tensors, network.tensors())
    )
    for name in sorted(stored | wanted):
        if stored.get(name) != wanted.get(name):
            raise InputError(
                f"{path} does not fit this {network.body.name}: {name} is "
                f"{stored.get(name, 'missing')} in the file, and {wanted.get(name, 'missing')} in "
                "the network. Give the network that was saved."
            )
        if not np.isfinite(tensors[name]).all():
            raise InputError(f"{path}: {name} holds no finite numbers. Train it again.")
    return network.with_tensors(tensors)


def policy_tensors(policy: Policy) -> dict[str, np.ndarray]:
    """A policy's weights, by name."""
    return {
        f"layer{index}.{name}": np.asarray(getattr(layer, name))
        for index, layer in enumerate(policy.layers)
        for name in ("kernel", "bias")
    }


def policy_from(tensors: Mapping[str, np.ndarray], path: Path) -> Policy:
    """The policy of `policy_tensors`, which were read from `path`."""
    try:
        count = (len(tensors) + 1) // 2
        layers = [(tensors[f"layer{i}.kernel"], tensors[f"layer{i}.bias"]) for i in range(count)]
        sizes = [len(layers[0][0]), *(len(bias) for _, bias in layers)]
    except (KeyError, IndexError, TypeError) as error:
        raise _incomplete(path) from error

    policy = nnx.eval_shape(lambda: new_policy(sizes, 0))
    for index, (layer, (kernel, bias)) in enumerate(zip(policy.layers, layers, strict=True)):
        # Flax takes weights of any shape without a word.
        if kernel.shape != tuple(sizes[index : index + 2]) or bias.ndim != 1:
            raise InputError(f"{path}: layer {index} does not fit the others. Train it again.")
        if not (np.isfinite(kernel).all() and np.isfinite(bias).all()):
            raise InputError(f"{path}: layer {index} holds no finite numbers. Train it again.")
        layer.kernel, layer.bias = (nnx.Param(jnp.asarray(w, jnp.float32)) for w in (kernel, bias))
    return policy


def _incomplete(path: Path) -> InputError:
    return InputError(f"{path} lacks part of a prior. Train it again.")
