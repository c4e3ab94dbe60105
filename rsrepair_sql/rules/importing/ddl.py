"""The constraints in a script of SQL, such as a dump of a schema."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

from sqlglot import exp
from sqlglot.dialects.dialect import Dialect
from sqlglot.tokenizer_core import Token, TokenType

from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.rules.importing.constraints import of_column, of_index, of_table, table_name
from rsrepair_sql.rules.importing.stated import Demanded, StatedRule, StatedTables, TableName
from rsrepair_sql.rules.importing.translating import (
    PARSER_ERRORS,
    column_name,
    quiet_parser,
    refuse,
)
from rsrepair_sql.spelling import Setting

# These go by a statement's words in capitals, without its comments.
_CREATES_TABLE = re.compile(r"CREATE (?:(?!FUNCTION|VIEW)\w+ ){0,3}TABLE ")
_CHANGES_RULES = re.compile(
    r"CREATE (?:UNIQUE|DOMAIN) |DROP (?:TABLE|INDEX) |ALTER TABLE .*"
    r"\b(?:CONSTRAINT|CHECK|UNIQUE|PRIMARY KEY|REFERENCES|NOT NULL|RENAME|DROP COLUMN|EXCLUDE)\b"
)
_DOMAIN = "The constraints of a domain are not read."
_NAMES_TABLE = re.compile(r"(?i)\b(?:TABLE|ON)\s+(?:IF\s+EXISTS\s+)?(?:ONLY\s+)?([^\s(]+)")


def parse_script(text: str, dialect: str, place: str) -> StatedTables:
    """`place` names the file in errors."""
    schema = Schema(dialect)
    # psql's own commands, and SQL Server's GO, end at the end of their line.
    text = re.sub(r"(?im)^(?:\\(?:un)?restrict .*|\\c(?:onnect)? .*|GO *)$", ";", text)
    try:
        tokens = Dialect.get_or_raise(dialect).tokenize(text)
    except PARSER_ERRORS:
        raise RepairError(f"{place} is no SQL of {dialect}. {_ask_for_dialect()}") from None
    for is_end, group in groupby(tokens, lambda token: token.token_type == TokenType.SEMICOLON):
        if not is_end and _is_about_rules(own := list(group)):
            try:
                schema.apply(text[own[0].start : own[-1].end + 1])
            except RepairError as error:
                raise RepairError(f"{place}, line {own[0].line}: {error}") from None
    if not schema.tables:
        raise RepairError(
            f"{place} has no CREATE TABLE or ALTER TABLE. Give the tables' definitions."
        )
    return schema.finished()


def _is_about_rules(tokens: Sequence[Token]) -> bool:
    words = " ".join(one.text.upper() for one in tokens if one.token_type != TokenType.STRING)
    return bool(_CREATES_TABLE.match(words) or _CHANGES_RULES.match(words))


class Schema:
    """The tables as the statements so far leave them."""

    def __init__(self, dialect: str) -> None:
        self._dialect = dialect
        self.tables: StatedTables = {}
        # PostgreSQL's types that carry constraints.
        self._domains: set[str] = set()

    def apply(self, statement: str, owner: TableName | None = None) -> None:
        """`owner` is the table that the statement is about, where a catalog has said so."""
        if domain := re.match(r"(?is)CREATE\s+DOMAIN\s+(\S+).*\b(?:CHECK|NOT\s+NULL)\b", statement):
            self._domains.add(domain[1].rpartition(".")[2].strip('"').casefold())
            return
        # sqlglot knows neither a check without a name in ALTER TABLE, nor these words of an index.
        text = re.sub(r"(?i)\bADD\s+CHECK\b", "ADD CONSTRAINT _unnamed CHECK", statement, count=1)
        equal_nulls = 0
        if re.match(r"(?i)CREATE\s+UNIQUE", text):
            text, equal_nulls = re.subn(r"(?i)\)\s*NULLS\s+NOT\s+DISTINCT", ")", text)
        match tree := self._parsed(text):
            case exp.Create(kind="TABLE"):
                self._create(tree)
            case exp.Create(kind="INDEX"):
                table = owner or self._known(table_name(tree.this.args["table"]))
                self.tables.setdefault(table, []).append(of_index(tree.this, bool(equal_nulls)))
            case exp.Alter():
                table = owner or self._known(table_name(tree.this))
                for action in tree.args.get("actions") or ():
                    self._alter(self.tables.setdefault(table, []), action)
            case exp.Drop():
                self._drop(tree)
            case _ if not re.match(r"(?i)CREATE\s+DOMAIN|DROP\s", statement):
                self._note_unread(statement, owner)

    def _parsed(self, text: str) -> exp.Expr | None:
        try:
            with quiet_parser():
                return Dialect.get_or_raise(self._dialect).parse(text)[0]
        except PARSER_ERRORS:
            return None

    def _known(self, name: TableName) -> TableName:
        """The table of an earlier statement, whatever case this one writes it in."""
        if name in self.tables:
            return name
        alike = [
            one
            for one in self.tables
            if one.name.casefold() == name.name.casefold()
            and (None in (one.schema, name.schema) or str(one).casefold() == str(name).casefold())
        ]
        return alike[0] if len(alike) == 1 else name

    def _create(self, tree: exp.Create) -> None:
        table = table_name(tree.this if isinstance(tree.this, exp.Table) else tree.this.this)
        if tree.args.get("exists") and table in self.tables:
            return
        items = tree.this.expressions if isinstance(tree.this, exp.Schema) else []
        self.tables[table] = [rule for item in items for rule in self._of_item(item)]
        borrowing = (exp.LikeProperty, exp.InheritsProperty, exp.PartitionedOfProperty)
        for node in tree.find_all(*borrowing):
            why = "The constraints that one table takes from another are not followed."
            self.tables[table].append(StatedRule(node.sql(self._dialect), partial(refuse, why)))

    def _of_item(self, item: exp.Expr) -> Iterator[StatedRule]:
        if not isinstance(item, exp.ColumnDef):
            yield from of_table(item)
            return
        yield from of_column(item)
        kind = item.kind.sql().rpartition(".")[2].strip('"') if item.kind else ""
        if kind.casefold() in self._domains:
            yield StatedRule(f"{item.name} {kind}", partial(refuse, _DOMAIN))

    def _alter(self, rules: list[StatedRule], action: exp.Expr) -> None:
        match action:
            case exp.AddConstraint():
                rules += [rule for item in action.expressions for rule in of_table(item)]
            case exp.ColumnDef():
                rules += self._of_item(action)
            case exp.AlterColumn() if (allows := action.args.get("allow_null")) is not None:
                column = column_name(action.name)
                rules[:] = [one for one in rules if one.not_null != column]
                rules += [] if allows else [StatedRule.forbidding_null(None, column)]
            case exp.Drop(kind="CONSTRAINT"):
                left = [one for one in rules if one.name not in _dropped(action)]
                # Without a name, a constraint has one that its database made up.
                may_be_unnamed = any(not (one.name or one.not_null) for one in rules)
                if len(left) == len(rules) and may_be_unnamed and not action.args.get("exists"):
                    raise _cannot_follow(action.sql(self._dialect))
                rules[:] = left
            case exp.Drop() | exp.AlterRename() | exp.RenameColumn() if rules:
                raise _cannot_follow(action.sql(self._dialect))

    def _drop(self, tree: exp.Drop) -> None:
        if tree.kind == "TABLE":
            for table in tree.find_all(exp.Table):
                self.tables.pop(self._known(table_name(table)), None)
            return
        for rules in self.tables.values():
            rules[:] = [one for one in rules if one.name not in _dropped(tree)]

    def _note_unread(self, statement: str, owner: TableName | None) -> None:
        """List a constraint that sqlglot cannot read as unused. Refuse any other statement."""
        text, named = " ".join(statement.split()), _NAMES_TABLE.search(statement)
        adds = re.match(r"(?is)CREATE UNIQUE|ALTER TABLE\b(?!.*\b(?:DROP|RENAME)\b)", text)
        if not (owner or (adds and named)):
            raise RepairError(
                f"{shorten(text)!r} is no SQL of {self._dialect}. {_ask_for_dialect()}"
            )
        if not owner and named:
            *schema, name = (part.strip('"`[]') for part in named[1].split(".")[-2:])
            owner = self._known(TableName(name, *schema))
        name = own[1] if (own := re.search(r"(?i)\bCONSTRAINT (\S+)", text)) else shorten(text)
        is_of_domain = text.startswith("DOMAIN")
        why = _DOMAIN if is_of_domain else f"It cannot be read as SQL of {self._dialect}."
        rule = StatedRule(name, partial(refuse, why))
        assert owner
        self.tables.setdefault(owner, []).append(rule)

    def finished(self) -> StatedTables:
        """The tables, where a foreign key that names no columns gets its parent's primary key."""
        keys = {
            table: next((one.primary_key for one in rules if one.primary_key), ())
            for table, rules in self.tables.items()
        }

        def completed(rule: StatedRule) -> list[Demanded]:
            return [
                one.with_parent(parent := self._known(one.parent), one.keys or key_of(parent))
                if one.parent
                else one
                for one in rule.translate()
            ]

        def key_of(parent: TableName) -> tuple[str, ...]:
            return keys.get(parent) or refuse(f"The primary key of {parent} is not in the file.")

        return {
            table: [replace(rule, translate=partial(completed, rule)) for rule in rules]
            for table, rules in self.tables.items()
        }


def _ask_for_dialect() -> str:
    return f"Name its dialect, as in {Setting('--dialect', 'postgres')}."


def _dropped(drop: exp.Drop) -> list[str]:
    return [table.name for table in drop.find_all(exp.Table)]


def _cannot_follow(change: str) -> RepairError:
    return RepairError(
        f"The change {shorten(change)!r} cannot be followed. Give the tables as they are now, as"
        f" pg_dump --schema-only prints them, or use {Setting('--like')}."
    )
