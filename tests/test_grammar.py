"""No message can say "1 rows" or "1 row are": a count goes through `counted`."""

import ast
import re
from pathlib import Path

import pytest

import od2n_jax
from od2n_jax.inputs.reading import counted

PACKAGE = Path(od2n_jax.__file__).parent
SOURCES = {
    path.relative_to(PACKAGE).as_posix(): path.read_text(encoding="utf-8")
    for path in sorted(PACKAGE.rglob("*.py"))
    if PACKAGE / "reports" not in path.parents
}
NEVER_ONE = {
    "baselines/pooling/assignment.py": r"caps\.\w+",
    "baselines/static_lines.py": "steps",
    "baselines/ortools_day.py": "solutions",
    "inputs/feeds/runs.py": "calls",
    "inputs/feeds/tables.py": r"most|len\(homes\)",
    "inputs/formats/tables.py": "most_rows",
    "inputs/limits.py": "vehicles.*",
    "inputs/trips/selection.py": r"len\(dates\)",
    "outputs/store/summary.py": ".*or more.*",
    "scenario/doubts.py": r"seated\.max\(\)",
    "scenario/findings.py": r"wishes\.party\.sum\(\)",
    "scenario/background.py": r"len\(dates\)",
    "estimate/costing.py": r"target\..*",
    "comparison/methods.py": "most",
}
"""Besides constants, and the numbers in a message about a limit that they exceed."""

_NOUNS = {
    f"{noun}s"
    for text in SOURCES.values()
    for noun in re.findall(r"""counted\(.*?, ['"](?:\w+ )*(\w+)['"]\)""", text)
}
_PLURAL = r"(?:[a-z]+[^\Wsu]s|people)\b"
_NO_PLURALS = {"has", "is", "as", "its", "this", "was", "asks", "ends", "places", "serves", "thins"}
_NO_ADJECTIVE = r"(?:min|h|s|m|km|[GM]B|of|to|from|and|or|in|at|on|for|a|an|the|is|has)\b"
_A_PLURAL = re.compile(rf" (?:(?!{_NO_ADJECTIVE})[\w-]+ )?({_PLURAL})")
_A_VERB = re.compile(r" (?:that |which )?(?:are|were|have|do|is|was|has|does|lie|seem)\b")
_A_COUNT = re.compile(r"len\(.*\)|.*\.(?:sum\(\)|size|height)|np\.(?:sum|count_nonzero)\(.*")


def slips(source, never_one="$^"):
    """The line and the words of each place where a count may disagree with the words beside it."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Constant) and re.search(r"\w\w\(e?s\)", str(node.value)):
            yield node.lineno, node.value
        if not isinstance(node, ast.JoinedStr):
            continue
        words = ["", *(getattr(part, "value", "") for part in node.values), ""]
        words = [each if isinstance(each, str) else "" for each in words]
        if re.search(r"the limits? (is|are)\b.*(need|Merge|[Ss]plit)", "".join(words)):
            continue
        for before, part, after in zip(words, node.values, words[2:], strict=False):
            if isinstance(part, ast.FormattedValue) and _may_slip(before, part, after, never_one):
                yield node.lineno, f"{before[-12:]}{ast.unparse(part)}{after[:30]}"


def _may_slip(before, part, after, never_one):
    value, form = ast.unparse(part.value), ast.unparse(part.format_spec or ast.Constant(""))
    if value.startswith("counted("):
        return bool(_A_VERB.match(after)) and not before.endswith("s of ")
    if re.fullmatch(rf"(\w+\.)?[A-Z_][A-Z_ /*]+|{never_one}", value) or re.search(
        r"\.[1-9]|%", form
    ):
        return False
    plural = _A_PLURAL.match(after)
    plural = None if plural and plural[1] in _NO_PLURALS else plural
    if part.format_spec or _A_COUNT.fullmatch(value):
        return bool(plural or re.search(r"\b[Tt]here (are|were) $", before))
    return bool(plural and plural[1] in _NOUNS and after.startswith(f" {plural[1]}"))


def test_no_message_can_put_a_plural_after_one():
    found = [
        f"{name}:{line}: {words}"
        for name, source in SOURCES.items()
        for line, words in slips(source, NEVER_ONE.get(name, "$^"))
    ]
    assert not found, "Use counted(), or else NEVER_ONE:\n" + "\n".join(found)


@pytest.mark.parametrize(
    ("code", "slip"),
    [
        ('f"it has {count:,} scenarios"', True),
        ('f"left out {len(odd)} faulty geometries"', True),
        ('f"{fleet} vehicles"', True),
        ('f"and there are {requests:,}."', True),
        ("f\"{counted(n, 'row')} are empty\"", True),
        ('"with 2 change(s)"', True),
        ("f\"{counted(n, 'row is', 'rows are')} empty\"", False),
        ('f"{path} holds numbers"', False),
        ('f"{hours:.1f} hours, {metres:g} m, {MAX_STOPS:,} stops"', False),
    ],
)
def test_the_search_knows_a_slip(code, slip):
    assert bool(list(slips(code))) == slip


def test_a_count_agrees_with_its_words():
    assert [counted(n, "row") for n in (0, 1, 1200)] == ["0 rows", "1 row", "1,200 rows"]
    assert [counted(n, "row is", "rows are") for n in (1, 2)] == ["1 row is", "2 rows are"]
