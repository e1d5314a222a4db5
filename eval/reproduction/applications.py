"""The k-server problem over ten seeds, beside the most that any online policy can save.

That bound is exact dynamic programming on the instance with its square cut into cells, and its
policy is also played on the same realisations. It needs Numba. The switching problem is reported
for the same seeds.
"""

from functools import cache
from typing import Any

import numba
import numpy as np
from scipy.spatial.distance import cdist

from eval.harness import few, save, size
from eval.tables import show
from od2n_jax.applications import kserver, kserver_rivals, switching
from od2n_jax.applications.experiments import run_kserver, run_switching

SEEDS = few(range(10))
_CENTRE_CELLS, _CELLS = size((8, 14), (2, 4))
_SETTLED = 25  # with more requests left, the policy is that for so many


def middles(side: float, count: int) -> np.ndarray:
    along = kserver.SIDE / 2 + side * ((np.arange(count) + 0.5) / count - 0.5)
    return np.stack(np.meshgrid(along, along), -1).reshape(-1, 2)


@numba.njit
def one_more_request(
    onward: np.ndarray, apart: np.ndarray, chance: np.ndarray, greedy: bool
) -> np.ndarray:
    """The expected distance from each placing of three servers, given that after one request."""
    before, count = np.empty_like(onward), len(chance)
    for a in range(count):
        for b in range(a + 1):
            for c in range(b + 1):
                total = 0.0
                for r in range(count):
                    moves = apart[a, r], apart[b, r], apart[c, r]
                    costs = (
                        moves[0] + onward[b, c, r],
                        moves[1] + onward[a, c, r],
                        moves[2] + onward[a, b, r],
                    )
                    total += chance[r] * (costs[moves.index(min(moves))] if greedy else min(costs))
                before[a, b, c] = before[a, c, b] = before[b, a, c] = total
                before[b, c, a] = before[c, a, b] = before[c, b, a] = total
    return before


@cache
def cells() -> tuple[np.ndarray, np.ndarray]:
    """Their middles, the centre's first, and the chance of a request in each."""
    centre, square = middles(kserver.CENTRE_SIDE, _CENTRE_CELLS), middles(kserver.SIDE, _CELLS)
    shares = [kserver.CENTRAL_SHARE / len(centre), (1 - kserver.CENTRAL_SHARE) / len(square)]
    return np.vstack([centre, square]), np.repeat(shares, [len(centre), len(square)])


@cache
def solved(greedy: bool) -> tuple[float, list[np.ndarray]]:
    """The expected distance of a sequence, and the best policy's tables by the requests left."""
    points, chance = cells()
    apart, start = cdist(points, points), slice(_CENTRE_CELLS**2, None)
    expected, tables = np.zeros((len(points),) * 3), []
    for left in range(kserver.REQUESTS):
        if not greedy and left <= _SETTLED:
            tables.append(expected.astype(np.float32))
        expected = one_more_request(expected, apart, chance, greedy)
    return float(expected[start, start, start].mean()), tables


def best_online_saving() -> float:
    return 1 - solved(greedy=False)[0] / solved(greedy=True)[0]


def informed(instance: kserver.KServerInstance) -> float:
    """The distance driven by the best policy of the cells, which knows the true distribution."""
    points, chance = cells()
    _, tables = solved(greedy=False)

    def still_to_drive(servers: np.ndarray, left: int) -> float:
        if not left:
            return 0.0
        # The next request is served from the true positions, and only later ones from cells.
        away, onward = cdist(servers, points), tables[min(left - 1, _SETTLED)]
        a, b, c = away.argmin(1)
        return float(chance @ (away + onward[[b, a, a], [c, c, b]]).min(0))

    def choose(servers: np.ndarray, number: int) -> int:
        request, left = instance.requests[number], len(instance.requests) - number - 1
        moved = np.where(np.eye(len(servers), dtype=bool)[..., None], request, servers)
        later = [still_to_drive(placing, left) for placing in moved]
        return int(np.argmin(np.linalg.norm(servers - request, axis=1) + later))

    return kserver_rivals.travel(instance, choose)


def run_with_informed(instances: list[kserver.KServerInstance], seed: int) -> dict[str, Any]:
    run = run_kserver(instances, seed)
    means = run["mean_cost"]
    means["informed"] = float(np.mean([informed(instance) for instance in instances]))
    run["saving"]["informed"] = 1 - means["informed"] / means["greedy"]
    return run


def main() -> None:
    problems = {
        "kserver": (run_with_informed, kserver.draw_instance, 50),
        "switching": (run_switching, switching.draw_instance, 20),
    }
    results: dict = {}
    for name, (run, draw, count) in problems.items():
        runs = [run([draw(seed, k) for k in few(range(count))], seed) for seed in SEEDS]  # type: ignore[operator]
        savings = {m: [100 * r["saving"][m] for r in runs] for m in runs[0]["saving"]}
        seconds = float(np.mean([r["timings"]["realisation_s"] for r in runs]))
        results[name] = {"saving": savings, "realisation_s": seconds}
    results["best_online_saving"] = best_online_saving()
    show("applications", save("applications", results))


if __name__ == "__main__":
    main()
