"""Terms are DuckDB SQL. Where sqlglot's translation fails or means something else, this mends it.

`round(x, 1)` becomes `ROUND(CAST(x AS DECIMAL), 1)` on PostgreSQL, and `year(d)` becomes
`CAST(strftime('%Y', d) AS INTEGER)` on SQLite. What is not known to carry over gets a warning.
"""

from collections.abc import Callable
from dataclasses import replace

from sqlglot import exp
from sqlglot.errors import ErrorLevel, SqlglotError

from rsrepair_sql.engines.templates import as_text, call, is_missing
from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.rules.normalizing import IS_NORMALIZING

# The same in every database, or once sqlglot has translated them.
_STANDARD = (
    *(exp.Column, exp.Identifier, exp.Literal, exp.Null, exp.Boolean, exp.Paren, exp.Var),
    *(exp.And, exp.Or, exp.Not, exp.Is, exp.In, exp.Between, exp.NullSafeEQ, exp.NullSafeNEQ),
    *(exp.EQ, exp.NEQ, exp.GT, exp.GTE, exp.LT, exp.LTE, exp.Like, exp.Case, exp.If),
    *(exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Neg, exp.Abs, exp.Floor, exp.Ceil, exp.Round),
    *(exp.Coalesce, exp.Nullif, exp.Lower, exp.Upper, exp.Trim, exp.Length, exp.Replace),
    *(exp.DataType, exp.DataTypeParam),
)
# The same on the databases that the tests run on, after the rewrites below.
_MENDED = (exp.IntDiv, exp.Mod, exp.DPipe, exp.Sqrt, exp.Sign)
_ALSO_ON_POSTGRES = (exp.Greatest, exp.Least, exp.ILike, exp.Right, exp.Concat)
_DATE_PARTS = {
    exp.Year: "YEAR",
    exp.Quarter: "QUARTER",
    exp.Month: "MONTH",
    exp.Day: "DAY",
    exp.DayOfWeek: "DOW",
    exp.DayOfYear: "DOY",
    exp.Hour: "HOUR",
    exp.Minute: "MINUTE",
}
_STRFTIME = {"YEAR": "%Y", "MONTH": "%m", "DAY": "%d", "DOW": "%w", "DOY": "%j"}
_STRFTIME |= {"HOUR": "%H", "MINUTE": "%M"}
_TIMESTAMPS = ("timestamp", "timestampntz")
# What binding casts text to, where it is compared with a number.
_ANY_NUMBER = exp.DataType.build("DECIMAL(38, 12)")
_NUMBER_PATTERN = "^ *[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)? *$"
_ADVICE = "To be safe, compute it as a column of a view, and check that."
_LIKE_TO_GLOB = str.maketrans({"%": "*", "_": "?", "*": "[*]", "?": "[?]", "[": "[[]"})


def translate(term: Term, dialect: str) -> Term:
    """The term, rewritten so that the dialect computes what DuckDB would."""
    holder = exp.Paren(this=term.sql.copy())
    if rewrite := _REWRITES.get(dialect):
        # Children go first, so that each rewrite may copy its operands as they are.
        for node in reversed(list(holder.this.bfs())):
            node.replace(rewrite(node))
        for node in list(holder.this.bfs()):
            if _stands_for_truth(node) and (dialect == "postgres" or _is_text(node)):
                node.replace(rewrite(exp.cast(node, "BOOLEAN")))
    try:
        holder.sql(dialect, unsupported_level=ErrorLevel.RAISE)
    except SqlglotError as error:
        raise RepairError(
            f"{shorten(term.label)!r} cannot be written in {dialect}: {error}. {_ADVICE}"
        ) from None
    return replace(term, sql=holder.this)


def doubt_about(term: Term, dialect: str) -> str | None:
    """A warning if the term has a part that is not known to carry over."""
    if dialect == "duckdb" or all(_carries_over(node, dialect) for node in term.sql.walk()):
        return None
    return (
        f"{shorten(term.label)!r} may not run on {dialect}, or may give other values there."
        f" {_ADVICE}"
    )


def is_condition(value: exp.Expr) -> bool:
    """Tell whether an expression is a predicate or an AND, OR or NOT."""
    return isinstance(value.unnest(), exp.Predicate | exp.Connector | exp.Not)


def _carries_over(node: exp.Expr, dialect: str) -> bool:
    """Whether this node is known to give the same value in the dialect as on DuckDB."""
    is_tested = dialect in _REWRITES
    if isinstance(node, exp.Anonymous) and node.meta.get(IS_NORMALIZING):
        return True
    if isinstance(node, exp.Cast):
        return _cast_carries_over(node, dialect)
    if isinstance(node, exp.Substring | exp.Left):
        # Databases disagree on positions from the end.
        sizes = [part for part in node.iter_expressions() if part is not node.this]
        return all(size.is_int and size.to_py() > 0 for size in sizes)
    if isinstance(node, exp.Like):
        return node.expression.is_string and "\\" not in node.expression.name
    if isinstance(node, exp.Round) and dialect == "sqlite":
        digits = node.args.get("decimals")
        return digits is None or (digits.is_int and digits.to_py() >= 0)
    if isinstance(node, exp.Add | exp.Sub) and _has_date_operand(node):
        return dialect == "postgres"
    if part := _date_part(node):
        return part in _DATE_PARTS.values() if is_tested else part in ("YEAR", "MONTH", "DAY")
    return (
        isinstance(node, _STANDARD)
        or (is_tested and isinstance(node, _MENDED))
        or (dialect == "postgres" and isinstance(node, _ALSO_ON_POSTGRES))
    )


def _has_date_operand(node: exp.Expr) -> bool:
    """Tell whether any operand is known to be a date or a timestamp."""
    return any(side.unnest().is_type("date", *_TIMESTAMPS) for side in node.iter_expressions())


def _cast_carries_over(cast: exp.Cast, dialect: str) -> bool:
    """Tell whether a cast means the same in the dialect as in DuckDB."""
    if isinstance(cast, exp.TryCast):
        return dialect in _REWRITES and cast.to == _ANY_NUMBER
    if cast.is_type("int", "bigint", "smallint"):
        # DuckDB and PostgreSQL round, where others cut the fraction off.
        return dialect == "postgres" or isinstance(cast.this, exp.Floor | exp.Ceil)
    if cast.is_type("decimal"):
        return dialect != "sqlite" or cast.to == _ANY_NUMBER
    return cast.is_type("text", "double", "date", "boolean", *_TIMESTAMPS)


def _for_postgres(node: exp.Expr) -> exp.Expr:
    """What takes the place of one node, where PostgreSQL would compute it otherwise than DuckDB."""
    if part := _date_part(node):
        return exp.cast(exp.Extract(this=exp.var(part), expression=_date_in(node)), "INT")
    if isinstance(node, exp.IntDiv):
        return _plain_division(node)
    if isinstance(node, exp.Round):
        # A double takes no number of digits, and its halves would go to the even neighbour.
        node.set("this", _exact(node.this))
    elif isinstance(node, exp.Mod):
        # Doubles have no %, and a cast would keep a later // from giving whole numbers.
        return _remainder(node, exp.cast(call("trunc", _exact(_plain_division(node))), "BIGINT"))
    elif isinstance(node, exp.Div):
        return _division(node, infinity=exp.cast(exp.convert("Infinity"), "DOUBLE"))
    elif isinstance(node, exp.EQ | exp.NEQ) and _is_column_and_bit(node):
        # In quotes, 0 and 1 suit a boolean as well as a number.
        node.set("expression", exp.convert(node.expression.name))
    elif isinstance(node, exp.DPipe):
        return exp.DPipe(this=as_text(node.this), expression=as_text(node.expression))
    elif isinstance(node, exp.TryCast) and node.to == _ANY_NUMBER:
        fits = exp.RegexpLike(this=as_text(node.this), expression=exp.convert(_NUMBER_PATTERN))
        return exp.Case().when(fits, _exact(node.this))
    return node


def _for_sqlite(node: exp.Expr) -> exp.Expr:
    """What takes the place of one node, where SQLite would compute it otherwise than DuckDB."""
    part = _date_part(node)
    if part == "QUARTER":
        month = _for_sqlite(exp.Month(this=_date_in(node)))
        return _plain_division(exp.IntDiv(this=exp.paren(month + 2), expression=exp.convert(3)))
    if part in _STRFTIME:
        return exp.cast(call("strftime", _STRFTIME[part], _date_in(node)), "INT")
    if isinstance(node, exp.IntDiv):
        return _plain_division(node)
    if isinstance(node, exp.Mod):
        # SQLite's own % drops the fractions first.
        return _remainder(node, exp.cast(_plain_division(node), "INT"))
    if isinstance(node, exp.Div):
        return _division(node, infinity=exp.Literal.number("9e999"))
    if isinstance(node, exp.Left):
        return call("substr", node.this, 1, node.expression)
    if isinstance(node, exp.Like) and _carries_over(node, "sqlite"):
        return node if isinstance(node.parent, exp.Escape) else _as_glob(node)
    if isinstance(node, exp.Cast):
        return _cast_for_sqlite(node)
    if isinstance(node, exp.Predicate):
        _compare_as_moments(node)
    return node


_REWRITES: dict[str, Callable[[exp.Expr], exp.Expr]] = {
    "postgres": _for_postgres,
    "sqlite": _for_sqlite,
}


def _cast_for_sqlite(cast: exp.Cast) -> exp.Expr:
    """SQLite's casts never fail: they make what number they can of a date or a word."""
    value = cast.this
    if cast.is_type(*_TIMESTAMPS):
        return call("datetime", value)
    if cast.is_type("boolean"):
        is_yes = exp.Lower(this=value.copy()).isin("true", "t", "yes", "y")
        is_not_zero = exp.cast(value, "DOUBLE").neq(0)
        return exp.Case().when(is_yes, "1").when(is_missing(value).not_(), is_not_zero)
    if isinstance(cast, exp.TryCast) and cast.to == _ANY_NUMBER:
        # The comparison converts the other side only if all of it is a number.
        number = exp.cast(value, "DOUBLE")
        return exp.Case().when(number.eq(value), number)
    return cast


def _compare_as_moments(comparison: exp.Expr) -> None:
    """Moments are text on SQLite, where a day sorts before its own midnight."""
    sides = list(comparison.iter_expressions())
    moments = [isinstance(side, exp.Anonymous) and side.name == "datetime" for side in sides]
    for side, is_moment in zip(sides, moments, strict=True):
        if any(moments) and not is_moment and not isinstance(side, exp.Null):
            side.replace(call("datetime", side.copy()))


def _as_glob(like: exp.Like) -> exp.Expr:
    """SQLite's LIKE ignores case."""
    pattern = exp.convert(like.expression.name.translate(_LIKE_TO_GLOB))
    glob = exp.Glob(this=like.this.copy(), expression=pattern)
    return exp.paren(exp.not_(glob)) if like.args.get("negate") else glob


def _date_part(node: exp.Expr) -> str | None:
    """Name the part of a date that a node extracts, such as YEAR, or None."""
    if isinstance(node, exp.Extract):
        return node.name.upper()
    return next((part for kind, part in _DATE_PARTS.items() if isinstance(node, kind)), None)


def _date_in(node: exp.Expr) -> exp.Expr:
    """Copy the date from which a node extracts a part."""
    date: exp.Expr = node.expression if isinstance(node, exp.Extract) else node.this
    return date.copy()


def _plain_division(node: exp.Binary) -> exp.Expr:
    """Like DuckDB's //, their / is whole for whole numbers only."""
    divisor = _not_zero(node.expression)
    return exp.paren(exp.Div(this=node.this.copy(), expression=divisor, typed=True))


def _remainder(node: exp.Mod, quotient: exp.Expr) -> exp.Expr:
    """Write a modulo as the dividend minus the divisor times the given quotient."""
    return exp.paren(node.this - exp.paren(node.expression * quotient))


def _division(node: exp.Div, infinity: exp.Expr) -> exp.Expr:
    """On DuckDB, dividing by zero gives an infinity."""
    if node.expression.is_number and node.expression.to_py():
        return node
    return exp.Case().when(node.expression.eq(0), node.this * infinity).else_(node)


def _is_column_and_bit(comparison: exp.Binary) -> bool:
    """Tell whether a column is being compared with 0 or 1."""
    return isinstance(comparison.left, exp.Column) and comparison.right in map(exp.convert, (0, 1))


def _not_zero(divisor: exp.Expr) -> exp.Expr:
    """Make a divisor NULL where it is zero."""
    if divisor.is_number and divisor.to_py():
        return divisor.copy()
    return exp.Nullif(this=divisor.copy(), expression=exp.convert(0))


def _exact(number: exp.Expr) -> exp.Expr:
    """Cast to DECIMAL, unless the expression is a literal number."""
    if number.is_number:
        return number.copy()
    return exp.Cast(this=number.copy(), to=exp.DataType.build("DECIMAL"))


def _stands_for_truth(node: exp.Expr) -> bool:
    """Whether DuckDB would cast this to a boolean without being asked."""
    parent = node.parent
    if isinstance(node, exp.Paren | exp.Boolean) or is_condition(node):
        return False
    while isinstance(parent, exp.Paren):
        node, parent = parent, parent.parent
    if isinstance(parent, exp.If):
        has_operand = isinstance(parent.parent, exp.Case) and parent.parent.this is not None
        return node.arg_key == "this" and not has_operand
    if isinstance(parent, exp.EQ | exp.NEQ | exp.Is):
        return any(isinstance(side, exp.Boolean) for side in parent.iter_expressions())
    return isinstance(parent, exp.Connector | exp.Not)


def _is_text(node: exp.Expr) -> bool:
    """Tell whether a node is a cast to text, looking through NULLIF."""
    while isinstance(node, exp.Nullif):
        node = node.this
    return isinstance(node, exp.Cast) and node.is_type("text")
