"""Finding and loading XLA's compilers for a GPU and a TPU, on a machine that has neither.

`python -m od2n_jax.estimate.compilers [gpu] [tpu]` installs them.
"""

import importlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from fnmatch import fnmatch
from importlib import metadata
from pathlib import Path
from typing import Any

from od2n_jax.estimate.targets import A100, TARGETS
from od2n_jax.runtime.devices.backends import NO_TPU_QUERY
from od2n_jax.runtime.errors import InputError

# Several estimates may run at once, and none leaves a log behind.
_LIBTPU_AS_COMPILER = {"ALLOW_MULTIPLE_LIBTPU_LOAD": "1", "TPU_LOG_DIR": "disabled"}
# In place of the CUDA toolkit. XLA looks for them beside its plug-in.
_CUDA_TOOLS = {"nvidia-cuda-nvcc": "13.*", "nvidia-nvvm": "13.*"}


def compilers_folder() -> Path:
    """It is off Python's path, where JAX would take the compilers for devices that fail."""
    chosen = os.environ.get("OD2N_COMPILERS")
    return Path(chosen).expanduser().absolute() if chosen else Path(sys.prefix, "od2n-compilers")


def check_compiler(platform: str) -> None:
    """Raise InputError unless that compiler is at hand, in the version that this JAX needs."""
    if platform == "tpu":
        os.environ.update(NO_TPU_QUERY)
    if str(compilers_folder()) not in sys.path:
        sys.path.append(str(compilers_folder()))
    importlib.invalidate_caches()
    for name, wanted in _packages(platform).items():
        found = _version(name)
        if not found or (not fnmatch(found, wanted) and not fnmatch(f"{found}.", wanted)):
            state = f"{name} is {found}, and JAX needs {wanted}" if found else f"{name} is missing"
            raise InputError(
                f"--device {platform}: an estimate needs that device's compiler, but {state}. "
                + _how_to_install(platform)
            )


def absent_device(platform: str) -> Any:
    """A device to compile for. Call it after `check_compiler`, once JAX runs on the CPU alone."""
    from jax.experimental.topologies import get_topology_desc

    def a100() -> Any:
        return get_topology_desc("a100", "cuda", topology="1x1x1", target_config=A100).devices[0]

    try:
        if platform == "tpu":
            os.environ.update(_LIBTPU_AS_COMPILER | dict(os.environ) | NO_TPU_QUERY)
            return get_topology_desc("v5e:2x2", "tpu").devices[0]
        with suppress(NotImplementedError):
            return a100()
        importlib.import_module(f"jax_plugins.xla_{_cuda()}").initialize()
        return a100()
    except Exception as error:  # A plug-in may raise anything as it loads.
        raise InputError(
            f"--device {platform}: its compiler did not load ({str(error).rstrip('.')}). "
            + _how_to_install(platform)
        ) from error


def explain_failure(error: Exception) -> None:
    """Raise InputError if a compilation failed for a cause that the user can mend."""
    cause = re.split(r"\n|\. [A-Z]", str(error))[0][:300].rstrip(".")
    if re.search("ptxas|libdevice|nvlink|PTX compil", str(error)):
        raise InputError(
            f"--device gpu: the compiler lacks NVIDIA's tools ({cause}). Put the ptxas of a CUDA "
            f"13 toolkit on PATH, or take any other off it and run: {_installer('gpu')}"
        ) from error


def install(platform: str) -> None:
    """Put a compiler in `compilers_folder`, unless it is at hand."""
    with suppress(InputError):
        check_compiler(platform)
        if platform == "tpu" or shutil.which("ptxas") or _version("nvidia-cuda-nvcc"):
            return
    packages = _packages(platform)
    if platform == "gpu" and not shutil.which("ptxas"):
        packages |= _CUDA_TOOLS
    # pip leaves an earlier version's record in a --target folder, where it would be read first.
    for name in packages:
        for record in compilers_folder().glob(f"{name.replace('-', '_')}-*.dist-info"):
            shutil.rmtree(record)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    pip += ["--no-deps", "--upgrade", "--target", str(compilers_folder())]
    if subprocess.run([*pip, *map("==".join, packages.items())], check=False).returncode:
        raise InputError(f"pip could not install {' and '.join(packages)} (see above).")
    check_compiler(platform)


def _packages(platform: str) -> dict[str, str]:
    if platform == "gpu":
        return {f"jax-{_cuda()}-{part}": metadata.version("jaxlib") for part in ("pjrt", "plugin")}
    pins = re.findall(r"^libtpu ?==([\w.*]+)", "\n".join(metadata.requires("jax") or ()), re.M)
    return {"libtpu": pins[0] if pins else "*"}


def _cuda() -> str:
    return "cuda12" if _version("jax-cuda12-pjrt") and not _version("jax-cuda13-pjrt") else "cuda13"


def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _how_to_install(platform: str) -> str:
    packages = " and ".join(map("==".join, _packages(platform).items()))
    return f"To install {packages} in {compilers_folder()}, run on Linux: {_installer(platform)}"


def _installer(platform: str) -> str:
    return shlex.join([sys.executable, "-m", "od2n_jax.estimate.compilers", platform])


if __name__ == "__main__":
    try:
        for asked in sys.argv[1:] or TARGETS:
            if asked not in TARGETS:
                raise InputError(f"There is no compiler called {asked}. Give gpu or tpu.")
            install(asked)
    except InputError as refusal:
        print(f"Error: {refusal}", file=sys.stderr)
        sys.exit(2)
