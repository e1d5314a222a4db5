"""What the benchmarks of small services share: a method's figures on a day, and their means."""

import argparse
from collections.abc import Sequence

from eval.harness import REFERENCE, Flags, compare_methods, size
from eval.tables.cells import Row


def compared(flags: Flags, methods: Sequence[str]) -> list[Row]:
    """On the reference files. A process compiles each shape once, and the cache keeps it."""
    return compare_methods(REFERENCE | flags, methods)


def command_line(purpose: str | None, seeds: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=purpose)
    parser.add_argument("--seeds", type=int, default=size(seeds, 1), help="how many, from 0")
    parser.add_argument("--effort", default="default", choices=["low", "default", "high"])
    parser.add_argument("--end", default="13:00", help="an earlier one makes a quick trial")
    return parser


def is_whole(parser: argparse.ArgumentParser, options: argparse.Namespace) -> bool:
    """Whether the benchmark runs as the manual describes it. Only then is it saved."""
    return vars(options) == vars(parser.parse_args([]))
