"""Rebuild a shipped prior from simulated days. Run it again to resume.

    python train/priors.py [--device gpu] mcts
    python train/priors.py [--device gpu] paper

The work is kept under runs/.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

# Run by its path, a script does not see the folder that holds eval/.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from eval.harness import Flags, output, released_code, scattered_city
from od2n_jax.inputs.prior_file import load_prior
from od2n_jax.inputs.reading import say_nothing
from od2n_jax.outputs.exports.sample_town import sample_files
from od2n_jax.outputs.names import LOSS_PLOT
from od2n_jax.runtime.console.terminal import COMMAND
from od2n_jax.runtime.devices.choice import on_device
from od2n_jax.runtime.files.storage import write_atomically
from od2n_jax.scenario.settings import parse_settings
from od2n_jax.training.commands import training_site
from od2n_jax.training.run import Recipe, train_prior

RECIPES = {
    "mcts": Recipe("mcts", "high", (), days=36, held_out_days=12, rounds=1, epochs=64, seed=0),
    "paper": Recipe("paper", "high", (), days=100, held_out_days=8, rounds=1, epochs=20, seed=0),
}
FIRST_WEIGHTS = "255cdd2"  # the release whose prior that of `mcts` starts from
SHIPPED = "od2n_jax/prior/data/{}.safetensors"
OPERATOR = {"seats": 16, "dwell": 20, "transfer_time": 60, "max_transfers": 2}


def services(folder: Path) -> list[Flags]:
    """Those that the prior of `mcts` learns from. One that names no stops is in Manhattan."""
    town, small, large = (folder / name for name in ("town", "small", "large"))
    for each in (town, small, large):
        each.mkdir(parents=True, exist_ok=True)
    for name, content in sample_files().items():
        write_atomically(town / name, content)
    kinds: list[Flags] = [
        *({"fleet": fleet} for fleet in (5, 10, 20, 40)),
        {"fleet": 10, **OPERATOR},
        {"fleet": 20, "seats": 8},
        {"fleet": 12, "seats": 12},
        {"fleet": 10, "notice": 0},
        {"fleet": 20, "notice": 10, "seats": 8},
        {"fleet": 3, "stops": town / "stops.csv", "history": town / "past_trips.csv"},
        {"fleet": 8, **scattered_city(small, 35, 400, (0.07, 0.09), 5)},
        {"fleet": 25, "seats": 12, **scattered_city(large, 130, 1500, (0.07, 0.09), 3)},
    ]
    return [{"end": "11:00"} | kind for kind in kinds]


def rebuild(name: str, device: str = "auto") -> None:
    work, recipe, start = output(f"runs/prior-{name}"), RECIPES[name], None
    kinds: list[Flags] = [{"fleet": 10, "planner": name}]
    if name == "mcts":
        kinds = services(work / "towns")
        start = load_prior(released_code(work, FIRST_WEIGHTS) / SHIPPED.format(name)).policy
    settings = [*map(parse_settings, kinds)]
    recipe = replace(recipe, fleets=tuple(each.fleet for each in settings))
    with on_device(device, split_cpu=True) as devices:
        sites = [training_site(each, say_nothing) for each in settings]
        # A made-up town's demand is described by its path.
        sites = [
            site._replace(description=site.description | {"demand": "made up"})
            if each.stops
            else site
            for site, each in zip(sites, settings, strict=True)
        ]
        trained = train_prior(recipe, sites, start, work, devices, COMMAND.progress)
    write_atomically(output(SHIPPED.format(name)), trained.path.read_bytes())
    write_atomically(output(f"docs/images/loss-{name}.png"), (work / LOSS_PLOT).read_bytes())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Rebuild a shipped prior.")
    parser.add_argument("name", choices=RECIPES)
    parser.add_argument("--device", default="auto", choices=["auto", "cpu", "gpu", "tpu"])
    rebuild(**vars(parser.parse_args()))
