"""What became of each contested key under a plan, as arrays: there can be millions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import (
    Bools,
    Ints,
    argmax_by,
    max_per_id,
    run_starts,
    size_of,
    sum_by,
)
from rsrepair_sql.engines.templates import any_of, is_missing, select, union_all
from rsrepair_sql.steps.detecting.kinds.labelling import Conflicts
from rsrepair_sql.steps.evidence.error_model import (
    BULK_ROWS,
    RIVAL,
    error_rate,
    too_large_for_typos,
)
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.terms import term_columns

KINDS = ("overruled", "missing_won", "tied", "systematic")


@dataclass(frozen=True, eq=False)
class KeyOptions:
    """One dependency's options, by their ids. `keys` is sorted."""

    conflicts: Conflicts
    keys: Ints
    # Without those that a row rule bars, which take no part in the choice.
    rows: Ints
    # A bit for each right-hand column in which the option has no value.
    missing: Ints

    def sum_of(self, by_class: Ints) -> Ints:
        """Add up per-class figures for each option."""
        return sum_by(self.conflicts.options + 1, by_class, len(self.keys) + 1)[1:]

    def of_key(self, key: int) -> Ints:
        """The numbers of the options that compete for this key."""
        return np.arange(*np.searchsorted(self.keys, [key, key + 1]))

    @cached_property
    def largest(self) -> Ints:
        """For each key, the option with the most rows."""
        return argmax_by(self.keys, self.rows)

    @cached_property
    def key_rows(self) -> Ints:
        """For each key, the rows of all its options."""
        return sum_by(self.keys, self.rows, size_of(self.keys))


def options_of(job: Job, parts: Partition) -> list[KeyOptions]:
    """For each broken dependency: the rows of its options, and which have missing values."""
    all_conflicts, found = parts.conflicts, []
    if not all_conflicts:
        return []
    lacking = job.engine.arrays(
        union_all([_lacking(n, conflicts) for n, conflicts in enumerate(all_conflicts)])
    )
    for n, conflicts in enumerate(all_conflicts):
        keys, own = conflicts.option_keys, lacking["dependency"] == n
        missing = np.zeros(len(keys), np.int64)
        missing[lacking["option_id"][own].astype(np.int64)] = lacking["bits"][own]
        rows = sum_by(conflicts.options + 1, parts.rows * ~parts.barred, len(keys) + 1)[1:]
        found.append(KeyOptions(conflicts, keys=keys, rows=rows, missing=missing))
    return found


def _lacking(number: int, conflicts: Conflicts) -> exp.Query:
    """Query the options that lack right-side values, with a bit mask of which."""
    right = term_columns(conflicts.rule.right)
    bits: exp.Expr = exp.convert(0)
    # Past 30 columns several share a bit, which keeps the sum shallow and within an integer.
    for bit in range(min(len(right), 30)):
        bits += exp.Case().when(any_of(map(is_missing, right[bit::30])), str(1 << bit)).else_("0")
    items = (
        exp.alias_(exp.convert(number), "dependency"),
        exp.column("option_id"),
        exp.alias_(bits, "bits"),
    )
    return select(conflicts.table, *items).where(any_of(map(is_missing, right)))


class KeyOutcomes:
    """`winner`, `lost` and each of `kinds` go by key; `after` and `facts` by option."""

    def __init__(self, options: KeyOptions, kept: Ints, total: int) -> None:
        """Work out each key's winner, rival, lost rows and kinds of decision."""
        keys, rows = options.keys, options.rows
        self.options, self.after = options, options.sum_of(kept)
        self.winner = argmax_by(keys, self.after)
        decided = self.after[self.winner] > 0
        losing = self.after == 0
        self.lost = np.add.reduceat(rows * losing, run_starts(keys))
        # The largest option that lost. A key has two options or more, and at most one wins.
        self.rival = argmax_by(keys, np.where(losing, rows, -1))
        won, winner_lacks = rows[self.winner], options.missing[self.winner][keys]
        overruled = decided & (rows[self.rival] > won)
        # The options that lost although they have a value where the winner has none.
        self.fuller = losing & (rows > 0) & decided[keys] & (winner_lacks & ~options.missing != 0)
        complete = options.missing & ~winner_lacks == 0
        self.facts = self._facts(losing & complete & (decided & ~overruled)[keys], total)
        self.kinds: dict[str, Bools] = {
            "overruled": overruled,
            "missing_won": max_per_id(keys, self.fuller),
            "tied": decided & (rows[self.rival] == won),
            "systematic": max_per_id(keys, self.facts),
        }

    def _facts(self, candidates: Bools, total: int) -> Bools:
        """Mark the candidate options that have too many rows to be typos."""
        options = self.options
        some = np.flatnonzero(candidates & (options.rows >= BULK_ROWS))
        keys, rows = options.keys[some], options.rows[some]
        errors = options.key_rows - options.rows[options.largest]
        rate = error_rate(errors.sum() - errors[keys], total - options.key_rows[keys])
        facts = np.zeros(len(candidates), bool)
        facts[some] = too_large_for_typos(rows, options.key_rows[keys], rate) | (
            rows >= RIVAL * options.rows[self.winner[keys]]
        )
        return facts

    def largest_of(self, key: int, among: Bools) -> int:
        """The key's option with the most rows among those marked."""
        own = self.options.of_key(key)
        return int(own[np.argmax(self.options.rows[own] * among[own])])
