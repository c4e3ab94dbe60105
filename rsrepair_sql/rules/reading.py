"""Reading the files of --rules, whatever their kind."""

from rsrepair_sql.errors import Mistakes
from rsrepair_sql.options import Options, PathLike, Suggested, as_list
from rsrepair_sql.rules.book import RuleBook, RuleFile
from rsrepair_sql.rules.toml_file import parse_rules_text, read_toml_file


def read_rule_book(options: Options, mistakes: Mistakes) -> RuleBook:
    return RuleBook(mistakes.each(_read_file, as_list(options.rules)))


def _read_file(given: PathLike | Suggested) -> RuleFile:
    if isinstance(given, Suggested):
        return parse_rules_text(given.to_toml(), "the suggested rules")
    return read_toml_file(given)
