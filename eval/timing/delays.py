"""How much longer the reference morning takes to evaluate when its 40 vehicles are delayed.

    python -m eval.timing.delays

Whole commands are timed in turn, once their programs are compiled. Run it on an idle machine.
"""

import tempfile
from pathlib import Path

from eval.harness import REFERENCE, save, size, timed_run
from eval.tables import show

_RULES = REFERENCE | {"dwell": 20, "transfer_time": 60}
_DAYS = {"calm": _RULES, "with delays": _RULES | {"delays": 20}}


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        _, *turns = (
            {name: timed_run(flags, Path(cache)) for name, flags in _DAYS.items()}
            for _ in range(1 + size(2, 1))
        )
    found = {name: [turn[name] for turn in turns] for name in _DAYS}
    show("delays_speed", save("delays_speed", found))


if __name__ == "__main__":
    main()
