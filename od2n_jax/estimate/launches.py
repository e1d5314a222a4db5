"""What one call of a compiled program launches, where it waits, and how long that should take."""

import math
import re
from collections import defaultdict
from functools import cache
from typing import NamedTuple

from od2n_jax.estimate.hlo import Computation, Instruction, counted_trips, parse_hlo, stated_trips
from od2n_jax.estimate.targets import Target

# These only name or arrange values. Every other instruction is a launch.
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast"}
_FREE |= {"after-all", "add-dependency", "opt-barrier"}
_BRANCHES = "branch_computations", "true_computation", "false_computation"
_READS_A_PART = {"slice", "dynamic-slice", "gather"}
# Which operand holds what is written in place.
_UPDATE = {"dynamic-update-slice": 1, "scatter": -1}
_NO_ARITHMETIC = _FREE | {"broadcast", "reshape", "transpose", "copy", "slice", "iota"}


class Cost(NamedTuple):
    """Of one call. Where there are `open_loops`, the rest are lower bounds."""

    launches: int = 0
    waits: int = 0
    seconds: float = 0.0
    open_loops: int = 0  # loops of unknown length, each counted as one turn
    branches: int = 0  # conditionals, each counted as its dearest branch

    def plus(self, other: "Cost", times: int = 1) -> "Cost":
        """Loops and branches are counted as they are written, not as often as they run."""
        return Cost(
            self.launches + times * other.launches,
            self.waits + times * other.waits,
            self.seconds + times * other.seconds,
            self.open_loops + other.open_loops,
            self.branches + other.branches,
        )


def program_cost(hlo: str, target: Target) -> Cost:
    """The entry's launches, with those of all that it calls, and of loops times their turns."""
    module = parse_hlo(hlo)
    wait = Cost(waits=1, seconds=target.wait_s) if target.host_steers else Cost()

    @cache
    def of_computation(name: str) -> Cost:
        total, within = Cost(), module.computations[name]
        for instruction in within.instructions.values():
            total = total.plus(of_instruction(instruction, within))
        return total

    def of_instruction(each: Instruction, within: Computation) -> Cost:
        if each.opcode in _FREE or each.opcode.endswith("-done"):
            return Cost()
        if each.opcode == "while":
            test, body = map(of_computation, each.called("condition", "body"))
            if (trips := stated_trips(each)) is not None:
                return Cost().plus(body, trips)
            trips, test = counted_trips(each, within, module), test.plus(wait)
            turns = 1 if trips is None else trips
            return Cost(open_loops=int(trips is None)).plus(body, turns).plus(test, turns + 1)
        if each.opcode == "conditional":
            costs = [of_computation(name) for name in each.called(*_BRANCHES)]
            return Cost(*map(max, zip(*costs, strict=True))).plus(wait).plus(Cost(branches=1))
        if each.opcode in ("call", "async-start"):
            return of_computation(each.called("to_apply", "calls")[0])
        size, operations = _work(each, within, module.computations)
        busy_s = max(size / target.bytes_per_s, operations / target.operations_per_s)
        launch = Cost(launches=1, seconds=max(target.launch_s, busy_s))
        on_host = "callback" in each.attribute("custom_call_target")
        return launch.plus(Cost(waits=1, seconds=target.call_s)) if on_host else launch

    return of_computation(module.entry)


def _work(
    kernel: Instruction, within: Computation, computations: dict[str, Computation]
) -> tuple[int, float]:
    """The bytes that a kernel reads and writes, and its operations on single numbers."""
    if kernel.opcode == "fusion":
        within = computations[kernel.called("calls")[0]]
        steps = list(within.instructions.values())
        inputs = [step for step in steps if step.opcode == "parameter"]
        outputs = [within.root]
        if within.root.opcode == "tuple":
            outputs = [within.instructions[name] for name in within.root.operands]
    else:
        steps = outputs = [kernel]
        inputs = [within.instructions[name] for name in kernel.operands]
    read: dict[str, int] = defaultdict(int)
    for step in steps:
        for place, name in enumerate(step.operands):
            if place == 0 and step.opcode in _READS_A_PART:
                read[name] += step.size_bytes
            elif place > 0 or step.opcode not in _UPDATE:
                read[name] += within.instructions[name].size_bytes
    size = sum(min(read[each.name], each.size_bytes) for each in inputs)
    size += sum(_written(each, within).size_bytes for each in outputs)
    return size, sum(_operations(step, within, computations) for step in steps)


def _written(step: Instruction, within: Computation) -> Instruction:
    in_place = step.opcode in _UPDATE
    return within.instructions[step.operands[_UPDATE[step.opcode]]] if in_place else step


def _operations(
    step: Instruction, within: Computation, computations: dict[str, Computation]
) -> float:
    if step.opcode in _NO_ARITHMETIC or not step.operands:
        return 0
    if step.opcode == "fusion":
        return _work(step, within, computations)[1]
    first = within.instructions[step.operands[0]]
    if step.opcode == "reduce":
        return first.elements
    if step.opcode == "sort":
        # A sorting network.
        length = first.dimensions[_numbers(step.attribute("dimensions"))[0]]
        return step.elements * math.log2(max(length, 2)) ** 2 / 2
    if contracted := re.search(r'lhs_contracting_dim\w+"?[=:]([^}\]]*)', step.attributes):
        return step.elements * math.prod(first.dimensions[at] for at in _numbers(contracted[1]))
    return _written(step, within).elements


def _numbers(text: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", text)]
