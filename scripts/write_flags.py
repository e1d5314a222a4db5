"""Write what follows from the declared settings: Python's typed keywords, and the manual's tables.

.venv/bin/python scripts/write_flags.py
"""

import re
from pathlib import Path
from typing import get_args, get_origin

from pydantic.fields import FieldInfo

from od2n_jax.scenario.features import ENDLESS_LINES, ENDLESS_RANGE, FEATURES, Door, Feature
from od2n_jax.scenario.settings import Settings, flag, uses
from od2n_jax.scenario.settings.fields import described, value_name
from od2n_jax.scenario.settings.whole import SUBJECTS

ROOT = Path(__file__).resolve().parents[1]
KEYWORDS = ROOT / "od2n_jax" / "scenario" / "settings" / "keywords.py"
MANUAL = ROOT / "docs" / "reference" / "commands.md"
DOORS = ROOT / "docs" / "reference" / "features.md"
_BY_NAME = {
    "date": "str | datetime.date",
    "fixed_lines_date": "str | datetime.date",
    "drop_routes": "str | int | Sequence[str | int]",
    "surge": "str | Mapping[str, Any]",
    "prior": "File | Callable[..., Any]",
    "demand_model": "File | Array",
    "rider_weights": "Table | Array",
    "closed_stops": "str | int | Sequence[str | int]",
}


def python_type(name: str, field: FieldInfo) -> str:
    """What a caller may give, which is more than the checked field holds."""
    whole, value = str(field.annotation), value_name(field)
    if name in _BY_NAME:
        kind = _BY_NAME[name]
    elif uses(field).python:
        kind = "Callable[..., Any]"
    elif "|" in value:
        kind = "Literal[{}]".format(", ".join(f'"{word}"' for word in value.split("|")))
        kind += " | Callable[..., Any]" * (name in ("planner", "forecast"))
    else:
        plain = re.search(r"\b(Path|int|float|str)\b", whole)
        assert plain, name
        kind = plain[1].replace("Path", "Table" if "_frame_or_path" in whole else "File")
        kind += f" | Sequence[{kind}]" * (get_origin(field.annotation) is tuple)
    return kind + " | None" * (type(None) in get_args(field.annotation))


def with_region(page: Path, name: str, text: str) -> str:
    """The page, with this text between the comments of that name."""
    region = rf"(?<=<!-- {name} -->\n).*(?=<!-- end of {name} -->)"
    return re.sub(region, lambda _: text + "\n", page.read_text(encoding="utf-8"), flags=re.S)


def features_table() -> str:
    """A door that takes and uses everything has no column."""
    features = [*FEATURES]
    features.insert([of.name for of in features].index("Fixed lines") + 1, ENDLESS_LINES)
    features.insert([of.name for of in features].index("A range") + 1, ENDLESS_RANGE)
    doors = [door for door in Door if any(door in (*of.refused, *of.unused) for of in features)]

    def cell(of: Feature, door: Door) -> str:
        if door in of.refused:
            return "**refused**"
        if of in (ENDLESS_LINES, ENDLESS_RANGE):
            return ""
        return "not used" if door in of.unused else "yes"

    rows = [["feature", "settings", *(f"`{door.value}`" for door in doors)]]
    rows.append(["---"] * len(rows[0]))
    for of in features:
        settings = ", ".join(f"`{name}`" for name in of.settings.split()) or "Columns of `requests`"
        rows.append([of.name, settings, *(cell(of, door) for door in doors)])
    others = " and ".join(f"`{door.value}`" for door in Door if door not in doors)
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return f"\nThe doors {others} take every feature.\n\n{table}"


def written() -> dict[Path, str]:
    """Each file, as it should be."""
    head = KEYWORDS.read_text(encoding="utf-8").partition("total=False):\n")
    keywords = "".join(
        f"    {name}: {python_type(name, field)}\n"
        for name, field in Settings.model_fields.items()
        if name != "out"
    )
    tables = ""
    for subject in SUBJECTS:
        tables += f"\n### {str(subject.__doc__).rstrip('.')}\n\n"
        tables += "| flag | meaning | a study may vary it |\n|---|---|---|\n"
        for name, field in subject.model_fields.items():
            if uses(field).python:
                continue
            usage = f"{flag(name)} {value_name(field)}".replace("|", r"\|")
            tables += f"| `{usage}` | {described(field)} | {'yes' * uses(field).varies} |\n"
    return {
        KEYWORDS: head[0] + head[1] + keywords,
        MANUAL: with_region(MANUAL, "flags", tables),
        DOORS: with_region(DOORS, "features", features_table()),
    }


if __name__ == "__main__":
    for path, text in written().items():
        path.write_text(text, encoding="utf-8")
