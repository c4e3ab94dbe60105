"""The few keys that a report shows, with their values fetched from SQL."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Bools
from rsrepair_sql.engines.templates import as_text, select
from rsrepair_sql.report.parts.decisions import Decision, Decisions, OptionOutcome
from rsrepair_sql.steps.detecting.groups import Values
from rsrepair_sql.steps.explaining.keys.outcomes import KINDS, KeyOutcomes
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.spellings import as_spelt
from rsrepair_sql.steps.terms import term_columns

# Every kind is shown even where another has all the costliest keys, and the list fits on a screen.
_OF_EACH_KIND = 3
_OF_ANY_KIND = 8
_OPTIONS = 4


@dataclass(frozen=True)
class Key:
    outcomes: KeyOutcomes
    number: int

    @property
    def lost(self) -> int:
        """The rows of this key's values that were removed altogether."""
        return int(self.outcomes.lost[self.number])

    def shown_options(self) -> list[int]:
        """The largest options and any that a concern may name, by falling size."""
        outcomes, key, rows = self.outcomes, self.number, self.outcomes.options.rows
        own = outcomes.options.of_key(key)
        named = [
            outcomes.winner[key],
            *(outcomes.largest_of(key, m) for m in (outcomes.fuller, outcomes.facts)),
        ]
        largest = own[np.argsort(-rows[own], kind="stable")[:_OPTIONS]]
        return sorted({*map(int, [*largest, *named])}, key=lambda option: (-rows[option], option))


def costliest(all_outcomes: Sequence[KeyOutcomes], among: Sequence[Bools], most: int) -> list[Key]:
    """The marked keys that lost the most rows, across all rules."""
    found = []
    for outcomes, mask in zip(all_outcomes, among, strict=True):
        keys = np.flatnonzero(mask)
        if len(keys) > most:  # a full sort would be slow for millions
            keys = keys[outcomes.lost[keys] >= np.partition(outcomes.lost[keys], -most)[-most]]
        worst = keys[np.argsort(-outcomes.lost[keys], kind="stable")[:most]]
        found += [Key(outcomes, int(key)) for key in worst]
    return sorted(found, key=lambda key: -key.lost)[:most]


def example_keys(all_outcomes: Sequence[KeyOutcomes]) -> list[Key]:
    """Pick the costliest keys overall and of each kind, worst first."""
    keys = costliest(all_outcomes, [outcomes.lost > 0 for outcomes in all_outcomes], _OF_ANY_KIND)
    for kind in KINDS:
        keys += costliest(
            all_outcomes, [outcomes.kinds[kind] for outcomes in all_outcomes], _OF_EACH_KIND
        )
    return sorted(dict.fromkeys(keys), key=lambda key: -key.lost)


class Texts:
    """The values of the shown options of some keys, in one query for each dependency."""

    def __init__(self, job: Job, keys: Sequence[Key]) -> None:
        """Fetch the text of these keys and of their shown values."""
        self._found: dict[tuple[KeyOutcomes, int], tuple[Values, Values]] = {}
        for outcomes in dict.fromkeys(key.outcomes for key in keys):
            conflicts = outcomes.options.conflicts
            left = job.named_terms(conflicts.rule.left)
            ids = {one for key in keys if key.outcomes is outcomes for one in key.shown_options()}
            texts = [as_text(term_columns([term])[0]) for term in (*left, *conflicts.rule.right)]
            option_id = exp.column("option_id")
            query = select(conflicts.table, option_id, *texts).where(option_id.isin(*sorted(ids)))
            found, terms = job.engine.fetch(query), (*left, *conflicts.rule.right)
            spelt = as_spelt(job, [job.rules.terms[t] for t in terms], [row[1:] for row in found])
            for (option, *_), values in zip(found, spelt, strict=True):
                self._found[outcomes, option] = (
                    tuple(values[: len(left)]),
                    tuple(values[len(left) :]),
                )

    def key(self, key: Key) -> Values:
        """The key's left-side values as text."""
        return self._found[key.outcomes, int(key.outcomes.winner[key.number])][0]

    def option(self, key: Key, option: int) -> Values:
        """The right-side values of one of the key's options, as text."""
        return self._found[key.outcomes, option][1]


def decisions_of(
    all_outcomes: Sequence[KeyOutcomes], keys: Sequence[Key], texts: Texts
) -> Decisions:
    """For the report: how many keys there are of each kind, and these keys as examples."""

    def example(key: Key) -> Decision:
        """Describe a contested key for the report, with each value's rows kept."""
        outcomes, options = key.outcomes, key.outcomes.options
        return Decision(
            rule=options.conflicts.rule.label,
            key=texts.key(key),
            kinds=tuple(kind for kind in KINDS if outcomes.kinds[kind][key.number]),
            rows_removed=key.lost,
            option_count=len(options.of_key(key.number)),
            options=tuple(
                OptionOutcome(
                    values=texts.option(key, one),
                    before=int(options.rows[one]),
                    after=int(outcomes.after[one]),
                )
                for one in key.shown_options()
            ),
        )

    return Decisions(
        contested=sum(len(outcomes.lost) for outcomes in all_outcomes),
        **{
            kind: sum(int(outcomes.kinds[kind].sum()) for outcomes in all_outcomes)
            for kind in KINDS
        },
        examples=tuple(map(example, keys)),
    )
