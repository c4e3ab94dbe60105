"""rules.toml. Format 1 is about one table, and format 2 may have a section for each of several."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rsrepair_sql import limits
from rsrepair_sql.errors import Mistakes, RepairError, shorten, suggest
from rsrepair_sql.options import PathLike, RuleOptions, as_list
from rsrepair_sql.rules.book import RuleFile
from rsrepair_sql.rules.files import read_text
from rsrepair_sql.rules.references import parse_reference

# What `suggest` writes, and the newest that is read.
RULES_FORMAT, _NEWEST_FORMAT = 1, 2
_FILE_KEYS = ("fd_file", "share_file")
_LIST_KEYS = (
    *("fds", "not_null", "require", "unique", "shares", "preserve", "protect", "exempt"),
    *("references", "referenced_by", "eligible", "by", "missing", "normalize", "null_text"),
    *_FILE_KEYS,
)
_NUMBER_KEYS = ("tolerance", "majority", "max_removed", "max_weight")


def read_toml_file(path: PathLike) -> RuleFile:
    """Read a TOML rules file, taking the paths in it as relative to its folder."""
    file, folder = parse_rules_text(read_text(path), str(path)), Path(path).expanduser().parent
    return replace(
        file,
        common=_with_paths_from(folder, file.common),
        tables={name: _with_paths_from(folder, own) for name, own in file.tables.items()},
    )


def _with_paths_from(folder: Path, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with each path that they give taken from the rules file's folder."""
    result = dict(settings)
    for key in (key for key in _FILE_KEYS if key in result):
        result[key] = [folder / name for name in as_list(result[key])]
    if "target" in result:
        result["target"] = _beside(folder, result["target"])
    if "references" in result:
        parsed = map(parse_reference, as_list(result["references"]))
        result["references"] = [
            str(replace(one, parent=_beside(folder, one.parent)))
            if {*"./"} & {*one.parent}
            else text
            for one, text in zip(parsed, as_list(result["references"]), strict=True)
        ]
    return result


def _beside(folder: Path, source: str) -> str:
    """A source that a rules file names: a path from the file's folder, a URL or a table's name."""
    path = folder / Path(source).expanduser()
    is_path = "://" not in source and (path.exists() or "/" in source or Path(source).is_file())
    return str(path) if is_path else source


def parse_rules_text(text: str, name: str) -> RuleFile:
    """Parse and check TOML rules, giving the common settings and those of each table."""
    import tomllib  # most jobs have no rules file, and it is slow to load

    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise RepairError(f"{name} is not valid TOML: {error}. Mend that place.") from None
    version = settings.pop("format", RULES_FORMAT)
    if str(version) not in ("1", "2"):
        raise RepairError(
            f"{name} has format = {version!r}, and this release reads up to format ="
            f" {_NEWEST_FORMAT}. Upgrade rsrepair-sql, or correct the number."
        )
    if "tables" in settings and str(version) == "1":
        raise RepairError(f"{name} has [tables], which need format = 2 as the file's first line.")
    tables, mistakes = settings.pop("tables", {}), Mistakes()
    if not isinstance(tables, dict) or not all(isinstance(own, dict) for own in tables.values()):
        raise RepairError(f"In {name}, start each table's rules with a line like [tables.people].")
    if len(tables) > limits.TABLES:
        raise RepairError(f"{name} has more than {limits.TABLES:,} tables, the limit. Split it.")
    sections = {name: settings} | {f"{name}, table {table}": own for table, own in tables.items()}
    for place, own in sections.items():
        for key, value in own.items():
            with mistakes.noted(f"{place}: "):
                _check_setting(key, value)
    if "referenced_by" in settings:
        mistakes.add(
            f"{name}: referenced_by is about one of several tables. Put it under [tables]."
        )
    mistakes.raise_any()
    return RuleFile(common=settings, tables=tables)


def _check_setting(key: str, value: object) -> None:
    """Refuse an unknown key in a rules file, or an empty or wrongly typed value."""
    known = [
        "format",
        "null_text",
        *(name for name in RuleOptions.__dataclass_fields__ if name not in ("rules", "like")),
    ]
    if key not in known and isinstance(value, dict):
        raise RepairError(
            f"unknown section {shorten(key)!r}. A name with a schema goes in quotes, as in"
            ' [tables."raw.people"].'
        )
    if key not in known:
        raise RepairError(f"unknown key {shorten(key)!r}. {suggest(key, known, 'keys')}")
    items = as_list(value) if key in _LIST_KEYS else [value]
    if key == "min_group":
        if type(value) is not int or value < 0:
            raise RepairError(f"{key} cannot be {shorten(repr(value))}. Give a whole number.")
        return
    if key == "target_weight" and value == 1:  # each row is one person
        return
    kinds = (str, int, float) if key in _NUMBER_KEYS else (str,)
    if any(type(item) not in kinds for item in items):
        wanted = "a list of strings" if key in _LIST_KEYS else "a string"
        raise RepairError(f"{key} cannot be {shorten(repr(value))}. Give {wanted}.")
    if key != "null_text" and any(not str(item).strip() for item in items):
        raise RepairError(f"{key} is empty. Give it a value, or remove the key.")
