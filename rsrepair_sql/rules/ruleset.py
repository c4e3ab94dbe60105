"""Gathering the rules of one job from arguments and files."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from typing import Any

from rsrepair_sql import limits
from rsrepair_sql.errors import Mistakes, RepairError
from rsrepair_sql.options import RuleOptions, as_list
from rsrepair_sql.rules.dependencies import Dependency, parse_dependency
from rsrepair_sql.rules.files import read_fd_file, read_rules_file, read_share_file
from rsrepair_sql.rules.shares import Share, parse_columns, parse_fraction, parse_share
from rsrepair_sql.rules.syntax import checked_text


@dataclass(frozen=True)
class Rules:
    """Parsed rules whose terms are still text."""

    dependencies: tuple[Dependency, ...]
    shares: tuple[Share, ...]
    preserve: tuple[tuple[str, ...], ...]
    tolerance: Fraction
    ignore_nulls: bool
    weight: str | None
    protect: tuple[str, ...]

    def term_texts(self) -> list[str]:
        sides = [rule.left + rule.right for rule in self.dependencies]
        return list(chain(*sides, *(share.columns for share in self.shares), *self.preserve))


def gather_rules(options: RuleOptions, mistakes: Mistakes) -> Rules:
    """Lists add up across arguments and the rules file; for single values the argument wins."""
    sources: list[Mapping[str, Any]] = [vars(options)]
    sources[:0] = mistakes.each(read_rules_file, as_list(options.rules))

    def every(key: str) -> list[Any]:
        return [item for source in sources for item in as_list(source.get(key))]

    def last(key: str, default: Any) -> Any:
        return [default, *every(key)][-1]

    dependencies = mistakes.each(parse_dependency, every("fds")[: limits.DEPENDENCIES + 1])
    dependencies += chain(*mistakes.each(read_fd_file, every("fd_file")))
    shares = mistakes.each(parse_share, every("shares")[: limits.SHARES + 1])
    shares += chain(*mistakes.each(read_share_file, every("share_file")))
    _check_count(len(dependencies), limits.DEPENDENCIES, "dependencies")
    _check_count(len(shares) + len(every("preserve")), limits.SHARES, "shares")
    tolerance = mistakes.each(lambda given: parse_fraction(given, "tolerance"), every("tolerance"))
    weight = mistakes.each(lambda given: checked_text(given, "weight"), every("weight"))
    rules = Rules(
        dependencies=tuple(dict.fromkeys(dependencies)),
        shares=tuple(dict.fromkeys(shares)),
        preserve=tuple(dict.fromkeys(mistakes.each(parse_columns, every("preserve")))),
        tolerance=tolerance[-1] if tolerance else Fraction(0),
        ignore_nulls=last("nulls", "equal") == "ignore",
        weight=weight[-1] if weight else None,
        protect=tuple(
            mistakes.each(lambda given: checked_text(given, "condition"), every("protect"))
        ),
    )
    if last("nulls", "equal") not in ("equal", "ignore"):
        mistakes.add(f"--nulls cannot be {last('nulls', '')!r}. Choose from equal, ignore.")
    if rules.tolerance and not every("preserve"):
        mistakes.add("--tolerance applies to --preserve alone. Add --preserve, or lower the share.")
    _check_shares_agree(rules.shares, mistakes)
    if not rules.term_texts():
        mistakes.raise_any()
        raise RepairError('No rules given. Add one, such as --fd "zip -> city" or --preserve sex.')
    return rules


def _check_count(count: int, limit: int, kind: str) -> None:
    if count > limit:
        raise RepairError(f"There are more than {limit:,} {kind}, the limit. Keep those you need.")


def _check_shares_agree(shares: tuple[Share, ...], mistakes: Mistakes) -> None:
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
