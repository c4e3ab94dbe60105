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
    written_in,
)
from rsrepair_sql.spelling import Setting

# These go by a statement's words in capitals, without its comments.
_CREATES_TABLE = re.compile(r"CREATE (?:(?!FUNCTION|VIEW)\w+ ){0,3}TABLE ")
_CHANGES_RULES = re.compile(
    r"CREATE (?:UNIQUE|DOMAIN) |DROP (?:TABLE|INDEX) |RENAME |ALTER TABLE .*\b(?:CONSTRAINT"
    r"|CHECK|UNIQUE|PRIMARY KEY|REFERENCES|NULL|RENAME|EXCLUDE|MODIFY|CHANGE"
    r"|DROP (?!DEFAULT|IDENTITY|EXPRESSION|PARTITION)\w+)\b"
)
_IS_IDLE = re.compile(r"CREATE VIRTUAL |ALTER TABLE [^,(]* (?:VALIDATE|CHECK) CONSTRAINT \S+$")
# Statements that may name CREATE TABLE without running it.
_RUNS_NOTHING = re.compile(
    r"(?:GRANT|REVOKE|DENY|(?:CREATE|ALTER) (?:OR \w+ |DEFINER .*? )?(?:PROC|PROCEDURE|FUNCTION"
    r"|TRIGGER|EVENT)) "
)
_DEFINES = re.compile(r"(?i)\b(?<!OR )(?:(?:CREATE|ALTER)\s+TABLE|CREATE\s+UNIQUE)\b[^;]*")
# The rows of a dump, psql's own commands, and SQL Server's GO, none of which ends in a semicolon.
_NO_SQL = re.compile(r"(?im)^(?:COPY .* FROM stdin;(?s:.*?)^\\\.|\\[a-z].*|GO *)\r?$")
# What sqlglot cannot read, and the same constraints in words that it can.
_RESPELLINGS = {
    r"\bADD\s+CHECK\b": "ADD CONSTRAINT _unnamed CHECK",
    r"\)\s*NO\s+INHERIT\b": ")",
    r"\)[\s,]*(?:(?:WITHOUT\s+ROWID|STRICT)[\s,]*)+$": ")",
    r"\)\s*SERVER\s.*": ")",
    r"^CREATE\s+FOREIGN\b": "CREATE",
    r"\s(?:ASC|DESC)(?=\s*[,)])": "",
    r"\bCONCURRENTLY\b": "",
    r"([(,]\s*)exclude(?=\s+(?!USING\b)\w)": r'\1"exclude"',
    r"\bbit\s+varying\b": "varbit",
    r"\b(interval [a-z ]*second)\(\d\)": r"\1",
    r"(\)|\bNULL)\s*ENABLE\b": r"\1",
    r"\bFOREIGN\s+KEY\s+REFERENCES\b": "REFERENCES",
    r"\b(KEY|UNIQUE)\s+(?:NON)?CLUSTERED\b": r"\1",
    r'((?:,|\bADD)\s+(?:CONSTRAINT\s+\S+\s+)?)NOT\s+NULL\s+(\w+|"[^"]+")': (
        r"\1CHECK (\2 IS NOT NULL)"
    ),
}
_SERIALS = ("serial", "smallserial", "bigserial", "serial2", "serial4", "serial8")
# How PostgreSQL ends the name that it makes up for a constraint, and a word of that constraint.
_MADE_UP = {"pkey": "PRIMARY KEY", "key": "UNIQUE", "fkey": "REFERENCES", "check": "CHECK"}
_DOMAIN = "The constraints of a domain are not read."
_NAMES_TABLE = re.compile(
    r"(?i)\b(?:TABLE|ON)\s+(?:IF\s+(?:NOT\s+)?EXISTS\s+)?(?:ONLY\s+)?([^\s(]+)"
)


def parse_script(text: str, dialect: str, place: str) -> StatedTables:
    """`place` names the file in errors."""
    schema = Schema(dialect)
    if included := re.search(r"(?m)^\\(?:ir?|include\w*) .*", text):
        raise RepairError(
            f"{place} reads another file, by {shorten(included[0])!r}. Put its text in that place."
        )
    text = _NO_SQL.sub(lambda found: ";" + "\n" * found[0].count("\n"), text.lstrip("\ufeff"))
    try:
        tokens = Dialect.get_or_raise(dialect).tokenize(text)
    except PARSER_ERRORS:
        raise RepairError(f"{place} is no SQL of {dialect}. {_ask_for_dialect()}") from None
    for is_end, group in groupby(tokens, lambda token: token.token_type == TokenType.SEMICOLON):
        if not is_end:
            own = list(group)
            try:
                _follow(schema, own, text[own[0].start : own[-1].end + 1])
            except RepairError as error:
                raise RepairError(f"{place}, line {own[0].line}: {error}") from None
    if not schema.tables:
        raise RepairError(
            f"{place} has no CREATE TABLE or ALTER TABLE. Give the tables' definitions."
        )
    return schema.finished()


def _follow(schema: "Schema", tokens: Sequence[Token], statement: str) -> None:
    """Apply a statement if it is about constraints, and let none hide in another."""
    words = " ".join(map(_word, tokens))
    if words.startswith("DO "):
        for inner in _DEFINES.findall(statement):
            schema.note_unused(inner, None, "What a DO block does is not followed.")
    elif _RUNS_NOTHING.match(words) or _IS_IDLE.match(words):
        return
    elif inner := _DEFINES.search(words, 1):
        raise RepairError(
            f"A {' '.join(inner[0].split()[:2])} stands inside another statement. Give it by"
            " itself, and end the one before it with a semicolon."
        )
    elif _CREATES_TABLE.match(words) or _CHANGES_RULES.match(words):
        schema.apply(statement)


def _word(token: Token) -> str:
    """What stands in quotes is no keyword."""
    is_quoted = token.token_type.name.endswith(("_STRING", "IDENTIFIER"))
    return "_" if is_quoted or token.token_type == TokenType.STRING else token.text.upper()


class Schema:
    """The tables as the statements so far leave them."""

    def __init__(self, dialect: str) -> None:
        self._dialect = dialect
        self.tables: StatedTables = {}
        self._created: set[TableName] = set()
        # PostgreSQL's types that carry constraints.
        self._domains: set[str] = set()

    def apply(self, statement: str, owner: TableName | None = None) -> None:
        """`owner` is the table that the statement is about, where a catalog has said so."""
        if domain := re.match(r"(?is)CREATE\s+DOMAIN\s+(\S+).*\b(?:CHECK|NOT\s+NULL)\b", statement):
            self._domains.add(domain[1].rpartition(".")[2].strip('"').casefold())
            return
        # sqlglot does not know these words of an index.
        text, equal_nulls = statement, 0
        if re.match(r"(?i)CREATE\s+UNIQUE", text):
            text, equal_nulls = re.subn(r"(?i)\)\s*NULLS\s+NOT\s+DISTINCT", ")", text)
        match tree := self._parsed(text) or self._parsed(_respelt(text)):
            case exp.Create(kind="TABLE"):
                self._create(tree)
            case exp.Create(kind="INDEX"):
                table = owner or self._known(table_name(tree.this.args["table"]))
                self.tables.setdefault(table, []).append(of_index(tree.this, bool(equal_nulls)))
            case exp.Alter():
                table = owner or self._known(table_name(tree.this))
                for action in tree.args.get("actions") or ():
                    self._alter(table, action)
            case exp.Drop():
                self._drop(tree)
            case _ if not re.match(r"(?i)CREATE\s+DOMAIN|DROP\s", statement):
                self._note_unread(statement, owner)

    def _parsed(self, text: str) -> exp.Expr | None:
        """Parse a statement, or give None if sqlglot does not wholly understand it."""
        try:
            with quiet_parser():
                tree = Dialect.get_or_raise(self._dialect).parse(text)[0]
        except PARSER_ERRORS:
            return None
        return written_in(self._dialect, tree) if tree and not tree.find(exp.Command) else None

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
        """Record the constraints of a CREATE TABLE, refusing a table that is created twice."""
        table = table_name(tree.this if isinstance(tree.this, exp.Table) else tree.this.this)
        if table in self._created and not tree.args.get("replace"):
            if tree.args.get("exists"):
                return
            raise RepairError(
                f"The table {table} is created twice. If these are two tables, write each with its"
                " schema, as USE and search_path are not followed."
            )
        self._created.add(table)
        items = tree.this.expressions if isinstance(tree.this, exp.Schema) else []
        self.tables[table] = [rule for item in items for rule in self._of_item(item)]
        borrowing = (exp.LikeProperty, exp.InheritsProperty, exp.PartitionedOfProperty, exp.Clone)
        for node in tree.find_all(*borrowing):
            why = "The constraints that one table takes from another are not followed."
            self.tables[table].append(StatedRule(node.sql(self._dialect), partial(refuse, why)))

    def _of_item(self, item: exp.Expr) -> Iterator[StatedRule]:
        """Yield the rules that a column definition or table constraint states or implies."""
        if not isinstance(item, exp.ColumnDef):
            yield from of_table(item)
            return
        yield from (own := list(of_column(item)))
        kind = item.kind.sql().rpartition(".")[2].strip('"') if item.kind else ""
        is_counter = item.find(exp.GeneratedAsIdentityColumnConstraint) or kind.lower() in _SERIALS
        is_said = any(one.not_null or one.primary_key for one in own)
        if self._dialect == "postgres" and is_counter and not is_said:
            yield StatedRule.forbidding_null(None, column_name(item.name))
        if kind.casefold() in self._domains:
            yield StatedRule(f"{item.name} {kind}", partial(refuse, _DOMAIN))

    def _alter(self, table: TableName, action: exp.Expr) -> None:
        """Apply an ALTER TABLE action to the rules, refusing one that cannot be followed."""
        rules = self.tables.setdefault(table, [])
        match action:
            case exp.AddConstraint():
                rules += [rule for item in action.expressions for rule in of_table(item)]
            case exp.ColumnDef():
                rules += self._of_item(action)
            case exp.AlterColumn() if (allows := action.args.get("allow_null")) is not None:
                _allow_null(rules, action.name)
                if not allows:
                    rules.append(StatedRule.forbidding_null(None, column_name(action.name)))
            # MySQL's MODIFY and CHANGE. Older versions of sqlglot have no class for them.
            case _ if action.key == "modifycolumn":
                old = action.args.get("rename_from") or action.this
                if rules and old.name.casefold() != action.this.name.casefold():
                    raise _cannot_follow(action.sql(self._dialect))
                _allow_null(rules, old.name)
                rules += self._of_item(action.this)
            case _ if action.key == "dropprimarykey":
                rules[:] = [one for one in rules if not one.primary_key]
            case exp.Drop(kind="CONSTRAINT" | "INDEX" | "FOREIGN KEY" | "CHECK"):
                left = _without(rules, action)
                if len(left) == len(rules) and _may_drop_unnamed(table, rules, action):
                    raise _cannot_follow(action.sql(self._dialect))
                rules[:] = left
            case exp.Drop() | exp.AlterRename() | exp.RenameColumn() if rules:
                raise _cannot_follow(action.sql(self._dialect))

    def _drop(self, tree: exp.Drop) -> None:
        """Forget the tables, or the indexes' rules, that a DROP statement removes."""
        if tree.kind == "TABLE":
            for table in (self._known(table_name(one)) for one in tree.find_all(exp.Table)):
                self.tables.pop(table, None)
                self._created.discard(table)
            return
        # An index's name is only unique in its schema, or in MySQL on its table.
        on = tree.find(exp.OnProperty)
        owner = on and self._known(TableName(on.this.name, on.this.text("db") or None))
        schemas = {one.db.casefold() for one in tree.find_all(exp.Table) if one.db}
        for table, rules in self.tables.items():
            is_in_schema = not (schemas and table.schema) or str(table.schema).casefold() in schemas
            if table == owner if owner else is_in_schema:
                rules[:] = _without(rules, tree)

    def _note_unread(self, statement: str, owner: TableName | None) -> None:
        """List a constraint that sqlglot cannot read as unused. Refuse any other statement."""
        adds = re.match(r"(?is)CREATE\s+UNIQUE|ALTER\s+TABLE\b(?!.*\b(?:DROP|RENAME)\b)", statement)
        if not (owner or (adds and _NAMES_TABLE.search(statement))):
            text = " ".join(statement.split())
            if re.match(r"(?i)ALTER|RENAME", text):
                raise _cannot_follow(text)
            raise RepairError(
                f"{shorten(text)!r} cannot be read as SQL of {self._dialect}. {_ask_for_dialect()}"
                " If that is right, take out what is no column and no constraint."
            )
        is_of_domain = statement.startswith("DOMAIN")
        why = _DOMAIN if is_of_domain else f"It cannot be read as SQL of {self._dialect}."
        self.note_unused(statement, owner, why)

    def note_unused(self, statement: str, owner: TableName | None, why: str) -> None:
        """Record a statement as an unused rule, with the reason, if its table is known."""
        text, named = " ".join(statement.split()), _NAMES_TABLE.search(statement)
        if not owner and named:
            *schema, name = (part.strip('"`[]') for part in named[1].split(".")[-2:])
            owner = self._known(TableName(name, *schema))
        name = own[1] if (own := re.search(r"(?i)\bCONSTRAINT (\S+)", text)) else shorten(text)
        if owner:
            self.tables.setdefault(owner, []).append(StatedRule(name, partial(refuse, why)))

    def finished(self) -> StatedTables:
        """The tables, where a foreign key that names no columns gets its parent's primary key."""
        keys = {
            table: next((one.primary_key for one in rules if one.primary_key), ())
            for table, rules in self.tables.items()
        }

        def completed(rule: StatedRule) -> list[Demanded]:
            """Translate a rule; a foreign key's parent columns default to the primary key."""
            return [
                one.with_parent(parent := self._known(one.parent), one.keys or key_of(parent))
                if one.parent
                else one
                for one in rule.translate()
            ]

        def key_of(parent: TableName) -> tuple[str, ...]:
            """Give a parent table's primary key, refusing if the file does not state it."""
            return keys.get(parent) or refuse(f"The primary key of {parent} is not in the file.")

        return {
            table: [replace(rule, translate=partial(completed, rule)) for rule in rules]
            for table, rules in self.tables.items()
        }


def _ask_for_dialect() -> str:
    """Word the advice to give --dialect."""
    return f"Name its dialect, as in {Setting('--dialect', 'postgres')}."


def _respelt(statement: str) -> str:
    """Rewrite a statement's phrases into ones that the parser knows, outside quoted texts."""
    for pattern, words in _RESPELLINGS.items():
        # The first branch passes over texts in quotes.
        statement = re.sub(rf"(?is)'[^']*'|{pattern}", partial(_unless_quoted, words), statement)
    return statement


def _unless_quoted(words: str, found: re.Match[str]) -> str:
    """Give the replacement for a match, or the match itself if it is a quoted text."""
    return found[0] if found[0].startswith("'") else found.expand(words)


def _allow_null(rules: list[StatedRule], column: str) -> None:
    """Remove a column's NOT NULL rules from the list, in place."""
    name = column_name(column).casefold()
    rules[:] = [one for one in rules if (one.not_null or "").casefold() != name]


def _dropped(drop: exp.Drop) -> list[str]:
    """List the names that a DROP names, case-folded."""
    return [table.name.casefold() for table in drop.find_all(exp.Table)]


def _without(rules: list[StatedRule], drop: exp.Drop) -> list[StatedRule]:
    """Give the rules except those that a DROP names."""
    return [one for one in rules if (one.name or "").casefold() not in _dropped(drop)]


def _may_drop_unnamed(table: TableName, rules: list[StatedRule], drop: exp.Drop) -> bool:
    """Without a name, a constraint has one that its database made up."""
    unnamed = [one.shown_as for one in rules if not (one.name or one.not_null)]
    if drop.kind == "INDEX":
        return any("UNIQUE" in one for one in unnamed)
    if not drop.args.get("exists"):
        return bool(unnamed)
    return any(
        re.fullmatch(rf"{re.escape(table.name.casefold())}_(.*_)?{end}\d*", name) and word in one
        for name in _dropped(drop)
        for end, word in _MADE_UP.items()
        for one in unnamed
    )


def _cannot_follow(change: str) -> RepairError:
    """Make the error for a schema change whose effect on the rules is not known."""
    return RepairError(
        f"The change {shorten(change)!r} cannot be followed. Give the tables as they are now, as"
        f" pg_dump --schema-only prints them, or use {Setting('--like')}."
    )
