"""Reading the text of a compiled XLA program."""

import math
import re
from typing import NamedTuple

_HEADER = re.compile(r"(ENTRY )?%?([\w.-]+) .*\{$")
_INSTRUCTION = re.compile(r"\s+(ROOT )?%?([\w.-]+) = (.*?) ([a-z][a-z0-9-]*)\((.*?)\)(,.*)?$")
_ARRAY = re.compile(r"\b(pred|[a-z]+(\d+)\w*)\[([\d,]*)\]")
_NAME = re.compile(r"%([\w.-]+)")


class Instruction(NamedTuple):
    """One line of a computation."""

    name: str
    shape: str
    opcode: str
    inside: str  # between its brackets: the operands, or a constant's value
    attributes: str

    @property
    def operands(self) -> list[str]:
        return _NAME.findall(self.inside)

    @property
    def elements(self) -> int:
        return sum(_count(sizes) for _, _, sizes in _ARRAY.findall(self.shape))

    @property
    def size_bytes(self) -> int:
        arrays = _ARRAY.findall(self.shape)
        return sum(_count(sizes) * -(-int(bits or 8) // 8) for _, bits, sizes in arrays)

    @property
    def dimensions(self) -> list[int]:
        """Of its first array."""
        return [int(size) for size in _ARRAY.findall(self.shape)[0][2].split(",") if size]

    def attribute(self, name: str) -> str:
        """Its text, or none."""
        found = re.search(rf", {name}=(\{{[^}}]*\}}|[^,\s]+)", self.attributes)
        return found[1] if found else ""

    def called(self, *attributes: str) -> list[str]:
        """The computations that these attributes name."""
        return _NAME.findall(" ".join(map(self.attribute, attributes)))


class Computation(NamedTuple):
    """Instructions by name."""

    instructions: dict[str, Instruction]
    root: Instruction


class Module(NamedTuple):
    """Computations by name."""

    computations: dict[str, Computation]
    entry: str


def parse_hlo(text: str) -> Module:
    """Raises ValueError at a line that it cannot read, so that none is left out of a count."""
    computations: dict[str, Computation] = {}
    instructions: dict[str, Instruction] = {}
    name = entry = root = ""
    for line in text.splitlines():
        if not name:
            if (header := _HEADER.match(line)) and not line.startswith("HloModule"):
                name, instructions = header[2], {}
                entry = name if header[1] else entry
        elif line.startswith("}"):
            computations[name], name = Computation(instructions, instructions[root]), ""
        elif found := _INSTRUCTION.match(line):
            instructions[found[2]] = Instruction._make(found.groups("")[1:])
            root = found[2] if found[1] else root
        elif " = " in line:
            raise ValueError(f"Cannot read this line of HLO: {line[:200]}")
    if entry not in computations:
        raise ValueError("The HLO has no entry computation.")
    return Module(computations, entry)


def stated_trips(loop: Instruction) -> int | None:
    """How often a `while` turns, if the compiler says so."""
    found = re.search(r'"known_trip_count":\s*\{(?:"n":\s*"?(\d+))?', loop.attributes)
    return int(found[1] or 0) if found else None


def counted_trips(loop: Instruction, within: Computation, module: Module) -> int | None:
    """The same, of a loop that counts in constant steps between constants. A TPU states none."""
    test, body = (module.computations[loop.called(part)[0]] for part in ("condition", "body"))
    compare = _source(test, test.root.name)
    if compare.opcode != "compare" or compare.attribute("direction") != "LT":
        return None
    place, last = _place(test, compare.operands[0]), _integer(test, compare.operands[1])
    start, after = _source(within, loop.operands[0]), _source(body, body.root.name)
    if place is None or last is None or {start.opcode, after.opcode} != {"tuple"}:
        return None
    first, add = _integer(within, start.operands[place]), _source(body, after.operands[place])
    if first is None or add.opcode != "add" or _place(body, add.operands[0]) != place:
        return None
    step = _integer(body, add.operands[1])
    return max(-((first - last) // step), 0) if step and step > 0 else None


def _source(within: Computation, name: str) -> Instruction:
    found = within.instructions[name]
    copied = found.opcode in ("copy", "copy-start", "copy-done", "bitcast")
    return _source(within, found.operands[0]) if copied else found


def _integer(within: Computation, name: str) -> int | None:
    found = _source(within, name)
    is_integer = found.opcode == "constant" and re.fullmatch(r"-?\d+", found.inside)
    return int(found.inside) if is_integer else None


def _place(within: Computation, name: str) -> int | None:
    """Where a value is in a loop's state."""
    found = _source(within, name)
    if found.opcode != "get-tuple-element":
        return None
    of_state = _source(within, found.operands[0]).opcode == "parameter"
    return int(found.attribute("index")) if of_state else None


def _count(sizes: str) -> int:
    return math.prod(int(size) for size in sizes.split(",") if size)
