"""The few keys that a report shows, with their values fetched from SQL."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Bools
from rsrepair_sql.engines.templates import as_text, select
from rsrepair_sql.report.decisions import Decision, Decisions, OptionFate
from rsrepair_sql.steps.explaining.key_fates import KINDS, KeyFates
from rsrepair_sql.steps.groups import Values
from rsrepair_sql.steps.job import Job, term_columns

# Every kind is shown even where another has all the costliest keys, and the list fits on a screen.
_OF_EACH_KIND = 3
_OF_ANY_KIND = 8
_OPTIONS = 4


@dataclass(frozen=True)
class Key:
    fates: KeyFates
    number: int

    @property
    def lost(self) -> int:
        return int(self.fates.lost[self.number])

    def shown_options(self) -> list[int]:
        """The largest options and any that a concern may name, by falling size."""
        fates, key, rows = self.fates, self.number, self.fates.options.rows
        own = fates.options.of_key(key)
        named = [
            fates.winner[key],
            *(fates.largest_of(key, m) for m in (fates.fuller, fates.facts)),
        ]
        chosen = np.union1d(own[np.argsort(-rows[own], kind="stable")[:_OPTIONS]], named)
        return list(map(int, chosen[np.argsort(-rows[chosen], kind="stable")]))


def costliest(all_fates: Sequence[KeyFates], among: Sequence[Bools], most: int) -> list[Key]:
    found = []
    for fates, mask in zip(all_fates, among, strict=True):
        keys = np.flatnonzero(mask)
        if len(keys) > most:  # a full sort would be slow for millions
            keys = keys[fates.lost[keys] >= np.partition(fates.lost[keys], -most)[-most]]
        worst = keys[np.argsort(-fates.lost[keys], kind="stable")[:most]]
        found += [Key(fates, int(key)) for key in worst]
    return sorted(found, key=lambda key: -key.lost)[:most]


def example_keys(all_fates: Sequence[KeyFates]) -> list[Key]:
    keys = costliest(all_fates, [fates.lost > 0 for fates in all_fates], _OF_ANY_KIND)
    for kind in KINDS:
        keys += costliest(all_fates, [fates.kinds[kind] for fates in all_fates], _OF_EACH_KIND)
    return sorted(dict.fromkeys(keys), key=lambda key: -key.lost)


class Texts:
    """The values of the shown options of some keys, in one query for each dependency."""

    def __init__(self, job: Job, keys: Sequence[Key]) -> None:
        self._found: dict[tuple[KeyFates, int], tuple[Values, Values]] = {}
        for fates in dict.fromkeys(key.fates for key in keys):
            layer = fates.options.layer
            left = job.named_terms(layer.rule.left)
            ids = {one for key in keys if key.fates is fates for one in key.shown_options()}
            texts = [as_text(term_columns([term])[0]) for term in (*left, *layer.rule.right)]
            option_id = exp.column("option_id")
            query = select(layer.table, option_id, *texts).where(option_id.isin(*sorted(ids)))
            for option, *values in job.engine.fetch(query):
                self._found[fates, option] = tuple(values[: len(left)]), tuple(values[len(left) :])

    def key(self, key: Key) -> Values:
        return self._found[key.fates, int(key.fates.winner[key.number])][0]

    def option(self, key: Key, option: int) -> Values:
        return self._found[key.fates, option][1]


def decisions_of(all_fates: Sequence[KeyFates], keys: Sequence[Key], texts: Texts) -> Decisions:
    def example(key: Key) -> Decision:
        fates, options = key.fates, key.fates.options
        return Decision(
            rule=options.layer.rule.label,
            key=texts.key(key),
            kinds=tuple(kind for kind in KINDS if fates.kinds[kind][key.number]),
            rows_removed=key.lost,
            option_count=len(options.of_key(key.number)),
            options=tuple(
                OptionFate(
                    values=texts.option(key, one),
                    before=int(options.rows[one]),
                    after=int(fates.after[one]),
                )
                for one in key.shown_options()
            ),
        )

    return Decisions(
        contested=sum(len(fates.lost) for fates in all_fates),
        **{kind: sum(int(fates.kinds[kind].sum()) for fates in all_fates) for kind in KINDS},
        examples=tuple(map(example, keys)),
    )
