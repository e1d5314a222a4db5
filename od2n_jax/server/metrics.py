"""What the server counts, in the text format of Prometheus."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import accumulate

_BOUNDS_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class Durations:
    """A histogram."""

    def __init__(self) -> None:
        self._counts, self._sum_s = [0] * (len(_BOUNDS_S) + 1), 0.0

    def observe(self, seconds: float) -> None:
        self._counts[bisect_left(_BOUNDS_S, seconds)] += 1
        self._sum_s += seconds

    def samples(self) -> dict[str, float]:
        counts = zip((*_BOUNDS_S, "+Inf"), accumulate(self._counts), strict=True)
        buckets = {f'_bucket{{le="{bound}"}}': count for bound, count in counts}
        return buckets | {"_sum": self._sum_s, "_count": sum(self._counts)}


class Metrics:
    """Since the process began."""

    def __init__(self) -> None:
        self.calls = Counter[tuple[str, int]]()  # by route and status
        self.answers, self.rounds = Durations(), Durations()

    def lines(self) -> Iterator[str]:
        calls = {f'{{route="{r}",status="{s}"}}': n for (r, s), n in dict(self.calls).items()}
        yield from family("calls_total", "counter", "Calls that were answered.", calls)
        for name, text, of in (
            ("call_seconds", "The time to answer a call.", self.answers),
            ("round_seconds", "The time for a step of the clock that plans.", self.rounds),
        ):
            yield from family(name, "histogram", text, of.samples())


def family(name: str, kind: str, text: str, samples: Mapping[str, float]) -> Iterator[str]:
    """`samples` go by what follows the name."""
    yield f"# HELP od2n_{name} {text}\n# TYPE od2n_{name} {kind}\n"
    yield from (f"od2n_{name}{labels} {value}\n" for labels, value in samples.items())
