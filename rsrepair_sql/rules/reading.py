"""Reading the files of --rules, whatever their kind."""

from pathlib import Path

from rsrepair_sql import limits
from rsrepair_sql.errors import Mistakes, RepairError
from rsrepair_sql.options import Options, PathLike, Suggested, as_list
from rsrepair_sql.rules.book import RuleBook, RuleFile
from rsrepair_sql.rules.files import read_text
from rsrepair_sql.rules.importing.stated import StatedTables, TableName
from rsrepair_sql.rules.importing.translating import check_dialect
from rsrepair_sql.rules.toml_file import parse_rules_text, read_toml_file
from rsrepair_sql.spelling import Setting


def read_rules(
    options: Options, mistakes: Mistakes, *, for_query: bool
) -> tuple[RuleBook, StatedTables]:
    """Our own rules files, and the tests and constraints in any others."""
    check_dialect(options.dialect)
    given = as_list(options.rules)
    if options.dialect != Options.dialect and not any(map(is_imported, given)) and not for_query:
        raise RepairError(
            f"{Setting('--dialect')} is for --sql, or for the SQL in dbt's YAML or a .sql file. Add"
            " one of them, or drop it."
        )
    stated: StatedTables = {}
    for path in filter(is_imported, given):
        _add(stated, _read_imported(Path(path).expanduser(), options.dialect))
    return RuleBook(
        mistakes.each(_read_own, [one for one in given if not is_imported(one)])
    ), stated


def _add(stated: StatedTables, more: StatedTables) -> None:
    """A manifest names each table's database, and another file about that table may not."""
    earlier: dict[tuple[str | None, str], list[TableName]] = {}
    for table in stated:
        earlier.setdefault((table.schema, table.name), []).append(table)
    for table, rules in more.items():
        same = earlier.get((table.schema, table.name), [])
        is_known = table.schema and len(same) == 1 and None in (table.database, same[0].database)
        stated.setdefault(same[0] if is_known else table, []).extend(rules)


def is_imported(given: object) -> bool:
    """Whether it is dbt's or a database's: a manifest, YAML, a folder of YAML, or SQL."""
    if not isinstance(given, str | Path) or "://" in str(given):
        return False
    path = Path(given).expanduser()
    return path.suffix.lower() in (".json", ".sql", ".yml", ".yaml") or path.is_dir()


def _read_imported(path: Path, dialect: str) -> StatedTables:
    """Read stated rules from a dbt manifest, a SQL script or dbt's YAML, by the path's suffix."""
    # Most runs need none of these.
    from rsrepair_sql.rules.importing import dbt_yaml
    from rsrepair_sql.rules.importing.dbt_manifest import read_manifest
    from rsrepair_sql.rules.importing.ddl import parse_script

    match "" if path.is_dir() else path.suffix.lower():
        case ".json":
            return read_manifest(path, dialect)
        case ".sql":
            return parse_script(read_text(path, limits.SCHEMA_BYTES), dialect, str(path))
    return dbt_yaml.read_yaml(path, dialect)


def _read_own(given: PathLike | Suggested) -> RuleFile:
    """Read rules in our own TOML format, from a file or from suggested rules."""
    if isinstance(given, Suggested):
        return parse_rules_text(given.to_toml(), "the suggested rules")
    return read_toml_file(given)
