"""Gathering the rules of one job from arguments and files."""

import math
import operator
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from rsrepair_sql import limits
from rsrepair_sql.errors import Mistakes, RepairError, shorten
from rsrepair_sql.options import Options, as_list
from rsrepair_sql.rules.allowance import Allowance, parse_allowance
from rsrepair_sql.rules.book import ImportedRule, Settings
from rsrepair_sql.rules.dependencies import Dependency, parse_dependency
from rsrepair_sql.rules.files import read_fd_file, read_share_file
from rsrepair_sql.rules.references import Reference, parse_reference
from rsrepair_sql.rules.shares import (
    Group,
    Share,
    format_fraction,
    parse_columns,
    parse_fraction,
    parse_group,
    parse_share,
)
from rsrepair_sql.rules.syntax import checked_text
from rsrepair_sql.spelling import Setting, either

Parsed = TypeVar("Parsed")


# The key of --unique "*".
WHOLE_ROW = ("*",)
_REMOVING = ("fds", "fd_file", "not_null", "require", "unique", "references")


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Parsed rules whose terms are still text."""

    # The conditions of the study's population, and the columns or intersections that --by shows.
    eligible: tuple[str, ...] = ()
    by: tuple[tuple[str, ...], ...] = ()
    dependencies: tuple[Dependency, ...] = ()
    not_null: tuple[str, ...] = ()
    require: tuple[str, ...] = ()
    unique: tuple[tuple[str, ...], ...] = ()
    references: tuple[Reference, ...] = ()
    # The tables of which some row must refer to a row for it to stay.
    referenced_by: tuple[str, ...] = ()
    # The terms of --prefer, each with whether it sorts downward.
    prefer: tuple[tuple[str, bool], ...] = ()
    # The column whose values the shares count, in place of rows.
    unit: str | None = None
    shares: tuple[Share, ...] = ()
    preserve: tuple[tuple[str, ...], ...] = ()
    tolerance: Fraction = Fraction(0)
    # Whether it was given. If not, --reweight chooses it.
    has_tolerance: bool = False
    # A source with the shares for `preserve`, and the people that each of its rows stands for.
    target: Any = field(default=None, compare=False)
    target_weight: str | None = None
    # The names of the columns that the output gains, and the cap on the first one's weights.
    reweight: str | None = None
    flag: str | None = None
    max_weight: float | None = None
    min_group: int = 0
    exempt: tuple[Group, ...] = ()
    ignore_nulls: bool = False
    # Values that stand for "not known", each in one column.
    missing: tuple[Group, ...] = ()
    # Columns whose texts are compared in their normal form. * is every text column.
    normalize: tuple[str, ...] = ()
    majority: Fraction | None = None
    weight: str | None = None
    protect: tuple[str, ...] = ()
    max_removed: Allowance | None = None
    id: str | None = None
    # A way of reading, but one that changes what the rules mean, so a rules file can hold it.
    null_text: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # A target or a unit was left out, so `repair` would hold other shares than these.
    has_other_shares: bool = False
    # The rules that remove rows, each after its keyword, as the user wrote them one after another.
    written: tuple[tuple[str, object], ...] = ()

    # What came from dbt or SQL. Those in force are among the rules above too.
    imported: tuple[ImportedRule, ...] = ()

    def name_of(self, keyword: str, rule: object) -> str:
        """What dbt or SQL calls this rule, if it came from there."""
        same = (one for one in self.imported if (one.keyword, one.parsed) == (keyword, rule))
        return ", ".join(one.name for one in same if one.name and not one.why)

    def only(self, rule: ImportedRule) -> "Rules":
        """This rule alone, on the same rows read in the same way."""
        own: dict[str, Any] = {rule.keyword: (rule.parsed,)}
        return Rules(
            **own, missing=self.missing, normalize=self.normalize, null_text=self.null_text
        )

    def without(self, rule: ImportedRule, *, why: str) -> "Rules":
        """Copy the rules with an imported rule taken out of use, and the reason noted."""
        imported = tuple(replace(one, why=why) if one is rule else one for one in self.imported)
        left: Any = tuple(one for one in getattr(self, rule.keyword) if one != rule.parsed)
        return replace(self, imported=imported, **{rule.keyword: left})

    def position(self, keyword: str, *rules: object) -> int:
        """Where the first of these rules stands among all that the user wrote."""
        places = (
            n for n, (own, rule) in enumerate(self.written) if own == keyword and rule in rules
        )
        return next(places, len(self.written))

    def term_texts(self) -> list[str]:
        """List the terms named by dependencies, groups, keys, not-null and unit."""
        sides = [rule.left + rule.right for rule in self.dependencies]
        keys = [key for key in self.unique if key != WHOLE_ROW]
        shared = [*(share.columns for share in self.shares), *self.preserve, *self.by]
        complete = [text for text in self.not_null if text != "*"]
        keys += [reference.columns for reference in self.references]
        return list(chain(*sides, *shared, complete, *keys, filter(None, [self.unit])))

    def all_texts(self) -> list[str]:
        """Every column and expression that the rules use."""
        single = (self.weight, self.id, *(rule.where for rule in self.dependencies))
        conditions = (*self.require, *self.eligible, *self.protect)
        others = (*(term for term, _ in self.prefer), *filter(None, single))
        return [*self.term_texts(), *conditions, *others]

    @property
    def has_row_rules(self) -> bool:
        """Tell whether there is a not-null, require, unique or reference rule."""
        return bool(
            self.not_null or self.require or self.unique or self.references or self.referenced_by
        )

    def allows(self, removals: int, rows: int) -> bool:
        """Whether `check` passes a rule that takes so many of a table's rows."""
        return removals <= (self.max_removed.rows_of(rows) if self.max_removed else 0)

    @property
    def target_name(self) -> str | None:
        """Name the target for messages: its path, "data in memory", or None."""
        if isinstance(self.target, str | os.PathLike):
            return os.fspath(self.target)
        return None if self.target is None else "data in memory"

    def without_outputs(self) -> "Rules":
        """Less what only shapes the rows and the flow that `repair` gives."""
        return replace(self, by=(), reweight=None, flag=None)

    def for_rows_alone(self) -> "Rules":
        """For a command that holds no shares, and so needs no target and no unit."""
        return replace(
            self.without_outputs(),
            target=None,
            target_weight=None,
            unit=None,
            has_other_shares=self.target is not None or self.unit is not None,
        )

    def without_shares(self) -> "Rules":
        """The rules that are about rows, and not about groups or weights."""
        return replace(
            self.without_outputs(), shares=(), preserve=(), exempt=(), target=None, weight=None
        )

    def as_gates(self) -> "Rules":
        """For a command that tests the shares. Rows need not match a target if weights will."""
        if self.target is None or self.reweight is None or self.has_tolerance:
            return self
        note = "The rules leave it to weights to match the target, so its shares are not tested."
        return replace(self, tolerance=Fraction(1), warnings=(*self.warnings, note))

    @property
    def prefer_text(self) -> str:
        """Write the order of preference as in an ORDER BY."""
        return ", ".join(f"{term} DESC" if down else term for term, down in self.prefer)

    def settings(self) -> dict[str, Any]:
        """The rules under the API's keywords, which reads them back as they are."""
        return {
            "fds": tuple(map(str, self.dependencies)),
            "shares": tuple(map(str, self.shares)),
            "preserve": tuple(map(", ".join, self.preserve)),
            "tolerance": format_fraction(self.tolerance),
            "min_group": self.min_group,
            "exempt": tuple(map(str, self.exempt)),
            "nulls": "ignore" if self.ignore_nulls else "equal",
            "majority": self.majority and format_fraction(self.majority),
            "weight": self.weight,
            "protect": self.protect,
            "max_removed": self.max_removed and self.max_removed.setting(),
            "id": self.id,
            "missing": tuple(map(str, self.missing)),
            "not_null": self.not_null,
            "require": self.require,
            "unique": tuple(map(", ".join, self.unique)),
            "prefer": self.prefer_text or None,
            "normalize": self.normalize,
            "eligible": self.eligible,
            "references": tuple(map(str, self.references)),
            "unit": self.unit,
            "target": self.target_name,
            "target_weight": self.target_weight,
        }


def gather_rules(
    options: Options, mistakes: Mistakes, files: Sequence[Settings] = (), *, required: bool = True
) -> Rules:
    """Lists add up across the rules files and the arguments. Of single values the last wins."""
    sources = [*files, vars(options)]

    def every(key: str) -> list[Any]:
        """Gather a setting's values from all the sources, in order."""
        return [item for source in sources for item in as_list(source.get(key))]

    def last(key: str, parse: Callable[[Any], Parsed]) -> Parsed | None:
        """Parse a setting's values, noting mistakes; give the last valid one or None."""
        return [None, *mistakes.each(parse, every(key))][-1]

    parsed: dict[tuple[str, str], Sequence[Any]] = {}

    def removing(key: str, parse: Callable[[Any], Sequence[Parsed]], most: int) -> list[Parsed]:
        """The rules of a keyword that removes rows. `parsed` notes which text gave which."""

        def noted(item: Any) -> Sequence[Parsed]:
            """Parse an item and remember the result under its setting and text."""
            parsed[key, str(item)] = parse(item)
            return parsed[key, str(item)]

        return list(chain(*mistakes.each(noted, every(key)[: most + 1])))

    dependencies = removing("fds", lambda text: [parse_dependency(text)], limits.DEPENDENCIES)
    dependencies += removing("fd_file", read_fd_file, limits.DEPENDENCIES)
    shares = mistakes.each(parse_share, every("shares")[: limits.SHARES + 1])
    shares += chain(*mistakes.each(read_share_file, every("share_file")))
    _check_count(len(dependencies), limits.DEPENDENCIES, "dependencies")
    _check_count(len(shares + every("preserve") + every("exempt")), limits.SHARES, "shares")
    _check_count(len(every("missing")), limits.SHARES, f"values in {Setting('--missing')}")
    _check_count(len(every("unique")), limits.UNIQUE_KEYS, "unique keys")
    not_null = removing("not_null", parse_columns, limits.CONDITIONS)
    _check_count(
        len(not_null + every("require") + every("eligible")),
        limits.CONDITIONS,
        f"rules of {Setting('--not-null')}, {Setting('--require')} and {Setting('--eligible')}",
    )
    _check_count(len(every("by")), limits.SHARES, f"columns in {Setting('--by')}")
    condition = partial(checked_text, kind="condition")
    conditions = removing("require", lambda text: [condition(text)], limits.CONDITIONS)
    keys = removing("unique", lambda text: [_parse_key(text)], limits.UNIQUE_KEYS)
    _check_count(len(every("references")), limits.REFERENCES, "references")
    references = removing("references", lambda text: [parse_reference(text)], limits.REFERENCES)
    children = removing("referenced_by", lambda name: [name], limits.TABLES)
    tolerance = last("tolerance", partial(parse_fraction, kind="tolerance")) or Fraction(0)
    is_bare_one = tolerance == 1 and "%" not in str(every("tolerance")[-1])
    # Several make one order, which replaces that of the rules file.
    orders = as_list(options.prefer) or every("prefer")[-1:]
    rules = Rules(
        eligible=tuple(dict.fromkeys(mistakes.each(condition, every("eligible")))),
        by=tuple(dict.fromkeys(mistakes.each(parse_columns, every("by")))),
        written=tuple(
            ("fds" if key == "fd_file" else key, rule)
            for key, item in _as_written(options, sources[:-1])
            for rule in parsed.get((key, str(item)), ())
        ),
        dependencies=tuple(dict.fromkeys(dependencies)),
        not_null=tuple(dict.fromkeys(not_null)),
        require=tuple(dict.fromkeys(conditions)),
        unique=tuple(dict.fromkeys(keys)),
        references=tuple(dict.fromkeys(references)),
        referenced_by=tuple(dict.fromkeys(children)),
        unit=last("unit", partial(checked_text, kind="column")),
        prefer=tuple(chain(*mistakes.each(_parse_order, orders))),
        shares=tuple(dict.fromkeys(shares)),
        preserve=tuple(dict.fromkeys(mistakes.each(parse_columns, every("preserve")))),
        tolerance=tolerance,
        has_tolerance=bool(every("tolerance")),
        target=next(
            (one["target"] for one in sources[::-1] if one.get("target") is not None), None
        ),
        target_weight=last(
            "target_weight", lambda one: "1" if one == 1 else checked_text(one, "weight")
        ),
        reweight=last("reweight", partial(_parse_new_name, "--reweight", "weight")),
        flag=last("flag", partial(_parse_new_name, "--flag", "kept")),
        max_weight=last("max_weight", _parse_max_weight),
        min_group=last("min_group", operator.index) or 0,
        exempt=tuple(dict.fromkeys(mistakes.each(parse_group, every("exempt")))),
        ignore_nulls=last("nulls", _parse_nulls) == "ignore",
        missing=tuple(dict.fromkeys(mistakes.each(_parse_missing, every("missing")))),
        normalize=tuple(dict.fromkeys(chain(*mistakes.each(parse_columns, every("normalize"))))),
        majority=last("majority", _parse_majority),
        weight=last("weight", partial(checked_text, kind="weight")),
        protect=tuple(mistakes.each(condition, every("protect"))),
        max_removed=last("max_removed", parse_allowance),
        id=last("id", partial(checked_text, kind="column")),
        null_text=tuple(dict.fromkeys(every("null_text"))),
        imported=tuple(every("imported")),
        warnings=(_bare_one(),) if is_bare_one else (),
    )
    if not every("preserve"):
        if rules.tolerance:
            mistakes.add(
                f"{Setting('--tolerance')} applies to {Setting('--preserve')} alone. Add"
                f" {Setting('--preserve')}, or lower the share."
            )
        if rules.min_group or rules.exempt:
            flag = Setting("--min-group") if rules.min_group else Setting("--exempt")
            mistakes.add(
                f"{flag} applies to {Setting('--preserve')} alone. Add {Setting('--preserve')}, or"
                " drop it."
            )
        if rules.target is not None:
            mistakes.add(
                f"{Setting('--target')} gives the shares of preserved columns. Name each with"
                f" {Setting('--preserve')}."
            )
    if rules.target_weight and rules.target is None:
        mistakes.add(
            f"{Setting('--target-weight')} is a column of the target. Add {Setting('--target')}, or"
            " drop it."
        )
    if rules.prefer and not every("unique"):
        mistakes.add(
            f"{Setting('--prefer')} chooses among the rows of a unique key. Add"
            f" {Setting('--unique')}, or drop it."
        )
    _check_shares_agree(rules.shares, mistakes)
    # `suggest` may put nothing else in force, and the commands after it must still run.
    is_suggested = rules.normalize and files
    if required and not (
        rules.term_texts()
        or rules.has_row_rules
        or rules.eligible
        or rules.imported
        or is_suggested
    ):
        mistakes.raise_any()
        suggesting = either(
            shell="run: rsrepair suggest SOURCE -o rules.toml", python="call suggest(source)"
        )
        names = [os.fspath(one) for one in as_list(options.rules) if isinstance(one, str | Path)]
        place = f" for this table in {' or '.join(names)}" if names else ""
        raise RepairError(
            f"No rules given{place}. Add one, such as {Setting('--fd', 'zip -> city')},"
            f" {Setting('--unique', 'id')} or {Setting('--preserve', 'sex')}. To find some,"
            f" {suggesting}"
        )
    return rules


def _as_written(options: Options, files: Sequence[Settings]) -> Iterator[tuple[str, Any]]:
    """The rules' texts in order, each after its keyword. A file's stand where it was named."""
    left = {key: as_list(getattr(options, key)) for key in _REMOVING}
    order = list(options.written_order)
    for place, key in enumerate(order):
        if key == "rules":
            yield from ((k, one) for file in files for k in file for one in as_list(file[k]))
        elif key in left:
            # A flag has one text each time. A keyword comes once, with all of them.
            count = 1 if key in order[place + 1 :] else len(left[key])
            yield from ((key, item) for item in left[key][:count])
            del left[key][:count]


def _bare_one() -> str:
    """Word the warning that a tolerance of 1 means 100%."""
    return (
        f"{Setting('--tolerance', 1)} means 100%, so {Setting('--preserve')} holds nothing."
        " For one percent, write 1%."
    )


def _parse_key(given: Any) -> tuple[str, ...]:
    """Parse a unique key's columns, refusing * beside other columns."""
    key = parse_columns(given)
    if "*" in key and key != WHOLE_ROW:
        raise RepairError(
            f"{Setting('--unique', shorten(given))} mixes * with columns. * is the whole row, so"
            " give it alone."
        )
    return key


def _parse_order(given: Any) -> tuple[tuple[str, bool], ...]:
    """Such as "updated DESC, id", as in ORDER BY."""
    order = []
    for item in parse_columns(given):
        match = re.fullmatch(r"(?is)(.+?)(?:\s+(asc|desc))?(?:\s+nulls\s+(first|last))?", item)
        assert match
        term, direction, nulls = match.groups(default="")
        if nulls.lower() == "first":
            raise RepairError(
                f"In {Setting('--prefer')}, missing values sort last. To put them first, start"
                f" with: {shorten(term)} IS NULL DESC"
            )
        order.append((term, direction.lower() == "desc"))
    return tuple(order)


def _parse_new_name(flag: str, example: str, given: Any) -> str:
    """Check that the name for a new column is printable text, and return it."""
    if not (isinstance(given, str) and given.isprintable()):
        raise RepairError(
            f"{Setting(flag)} cannot be {given!r}. Give a name for the new column, such as"
            f' "{example}".'
        )
    return given


def _parse_max_weight(given: Any) -> float:
    """Parse --max-weight as a finite number of 1 or more."""
    with suppress(TypeError, ValueError):
        if 1 <= (times := float(given)) < math.inf and given is not True:
            return times
    raise RepairError(
        f"{Setting('--max-weight')} cannot be {shorten(repr(given))}. Give a number of 1 or more,"
        " such as 5 for five times the mean weight."
    )


def _parse_nulls(given: Any) -> str:
    """Check that --nulls is "equal" or "ignore", and return it."""
    if given not in ("equal", "ignore"):
        raise RepairError(f"{Setting('--nulls')} cannot be {given!r}. Choose from equal, ignore.")
    return str(given)


def _parse_missing(given: Any) -> Group:
    """Parse --missing as one column and one value, such as "year:0"."""
    group = None
    with suppress(RepairError):
        group = parse_group(given)
    if group is None or len(group.columns) > 1 or group.values[0] is None:
        raise RepairError(
            f"{Setting('--missing')} cannot be {shorten(str(given))!r}. Give one column and one"
            ' value, such as "year:0".'
        )
    return group


def _parse_majority(given: Any) -> Fraction:
    """Parse --majority as a share above 50%."""
    share = parse_fraction(given, "majority")
    if share <= Fraction(1, 2):
        raise RepairError(
            f"{Setting('--majority')} cannot be {given}, which two values could reach. Give"
            " more than 50%."
        )
    return share


def _check_count(count: int, limit: int, kind: str) -> None:
    """Refuse more rules of a kind than the limit allows."""
    if count > limit:
        raise RepairError(f"There are more than {limit:,} {kind}, the limit. Keep those you need.")


def _check_shares_agree(shares: tuple[Share, ...], mistakes: Mistakes) -> None:
    """Note floors that add up to over 100%, and a floor above its group's ceiling."""
    floors: dict[tuple[str, ...], dict[Any, Share]] = defaultdict(dict)
    for share in sorted(shares, key=lambda share: share.fraction):
        if share.operator != "<=":
            floors[share.columns][share.values] = share
    for columns, by_value in floors.items():
        total = sum(share.fraction for share in by_value.values())
        if total > 1:
            mistakes.add(
                f"The floors on {', '.join(columns)} add up to {float(total) * 100:.6g}%."
                " Lower them to 100% or less."
            )
    for ceiling in shares:
        floor = floors[ceiling.columns].get(ceiling.values)
        if floor and ceiling.operator != ">=" and floor.fraction > ceiling.fraction:
            mistakes.add(f"The shares {floor} and {ceiling} contradict each other. Drop one.")
