"""What `suggest`, `mend` and `repair` do, with no human edit, to a table with true exceptions.

Noise alone cannot show harm, since every exception is then an error. Here the clean table has facts
that break likely rules, and an edit of any cell that was right counts as damage.
"""

import numpy as np
import pandas as pd

import rsrepair_sql as rs
from benchmarks.measure import Page

_ROWS, _SEEDS = 10_000, 5
_NOISY = ["name", "segment", "city", "state", "category"]


def orders(random: np.random.Generator) -> pd.DataFrame:
    """Each comment names facts that look like errors."""

    def words(count: int) -> np.ndarray:
        return np.array(["".join(random.choice(list("aeioulmnrst"), 8)) for _ in range(count)])

    def seldom(part: float) -> np.ndarray:
        return random.random(_ROWS) < part

    customer, product = random.integers(0, 800, _ROWS), random.integers(0, 200, _ROWS)
    code, due = customer // 3, random.integers(1, 29, _ROWS)
    # One zip code in twenty also serves a hamlet.
    town = np.where((code % 20 == 0) & (customer % 3 == 0), 100 + code // 20, code // 4)
    # Few orders have a refund, and a third of those have a fee too.
    has_refund = seldom(0.03)
    fee = np.where(has_refund & seldom(1 / 3), random.integers(5, 500, _ROWS), 0)
    columns = {
        "customer": customer,
        # Some customers are namesakes.
        "name": words(790)[customer % 790],
        "segment": words(3)[customer % 3],
        "zip": 10_000 + code,
        "city": words(120)[town],
        "state": words(10)[code // 28],
        "product": product,
        "category": words(12)[product % 12],
        # Now and then a product is sold at a discount.
        "price": (10 + 7 * product) * np.where(seldom(0.01), random.integers(5, 10, _ROWS), 10),
        "due": due,
        # Most orders arrive on the day.
        "delivered": due + seldom(0.02) * random.integers(1, 5, _ROWS),
        "fee": fee,
        "refund": fee + has_refund * random.integers(5, 5000, _ROWS),
    }
    return pd.DataFrame(columns).astype(str)


def spoiled(clean: pd.DataFrame, errors: str, random: np.random.Generator) -> pd.DataFrame:
    dirty = clean.copy()
    for name in _NOISY if errors != "none" else ():
        texts = clean[name].to_numpy()
        places = random.integers(0, 8, _ROWS)
        slips = [text[:at] + text[at + 1 :] for text, at in zip(texts, places, strict=True)]
        wrong = slips if errors == "typos" else random.permutation(texts)
        dirty[name] = np.where(random.random(_ROWS) < 0.02, wrong, texts)
    return dirty


def outcome(errors: str, seed: int) -> list[int]:
    random = np.random.default_rng(seed)
    dirty = spoiled(clean := orders(random), errors, random)
    rules = rs.suggest(dirty)
    mended = rs.mend(dirty, rules=rules)
    kept = rs.repair(mended, rules=rules, time_limit=10, solver="cp-sat").mask
    truth, before, after = (table.to_numpy() for table in (clean, dirty, mended.mended.df()))
    return [
        (before != truth).sum(),
        ((before != truth) & (after == truth)).sum(),
        ((before != after) & (after != truth)).sum(),
        (~kept & (after == truth).all(axis=1)).sum(),
        (~kept & (after != truth).any(axis=1)).sum(),
    ]


def main() -> None:
    page = Page("harm")
    page.table(
        f"Harm and benefit, summed over {_SEEDS} tables of {_ROWS:,} rows",
        *("errors put in", "wrong cells", "put right", "cells damaged"),
        *("sound rows removed", "rows with an error removed"),
    )
    for errors in ("none", "typos", "swaps"):
        totals = np.sum([outcome(errors, seed) for seed in range(_SEEDS)], axis=0)
        page.row(errors, *(f"{total:,}" for total in totals))


if __name__ == "__main__":
    main()
