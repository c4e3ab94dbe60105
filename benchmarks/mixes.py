"""Random jobs: a mix of rule kinds, key shapes, shares and weights for each seed.

A table has records of people, some entered more than once. Their groups differ in how often that
happens, and in how many of their cells are wrong or missing.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

RULES: dict[str, dict[str, Any]] = {
    "not null": {"not_null": "amount"},
    "one key": {"unique": "account"},
    "one key, not null": {"unique": "account", "not_null": "amount"},
    "two keys": {"unique": ["account", "email"]},
    "three keys": {"unique": ["account", "email", "phone"]},
    "key, dependency": {"unique": "account", "fds": "zip -> city"},
    "two keys, dependency": {"unique": ["account", "email"], "fds": "zip -> city"},
    "dependency": {"fds": "account -> zip"},
    "marriage": {"fds": ["account -> email", "email -> account"]},
    "two dependencies": {"fds": ["account -> zip", "zip -> city"]},
}
# The number of values of each share column.
COLUMNS = [(2,), (5,), (30,), (200,), (2, 5), (2, 6, 4), (2, 3, 4, 2, 5, 3)]
# Keys that belong to a person, with slips; drawn evenly for each row; or with a few very common.
KEYS = ("personal", "even", "skewed")
WEIGHTS = (None, None, None, None, None, None, "grade", "amount_paid")


@dataclass(frozen=True)
class Mix:
    description: str
    table: pd.DataFrame
    options: dict[str, Any]


def mix(seed: int) -> Mix:
    random = np.random.default_rng(seed)

    def one_of(choices: Any) -> Any:
        return list(choices)[random.integers(len(choices))]

    rows, rules, keys = int(10 ** random.uniform(3, 5)), one_of(RULES), one_of(KEYS)
    columns, weight, copies = one_of(COLUMNS), one_of(WEIGHTS), one_of((1.1, 1.5, 2.5))
    # Hundreds of groups need the rows to fill them.
    columns = columns if rows > 30 * columns[0] else (columns[0] // 10,)
    table = _table(random, rows, columns, keys, copies)
    names = [f"g{n}" for n in range(len(columns))]
    shares = one_of(("preserve", "preserve", "preserve", "tolerance", "floor"))
    options = {**RULES[rules], "weight": weight, "preserve": names}
    if shares == "tolerance":
        options["tolerance"] = "3%"
    elif shares == "floor":
        wanted = min(round(130 * (table.g0 == 1).mean()) + 1, 70)
        options |= {"shares": f"g0:1>={wanted}%", "preserve": names[1:]}
    groups = "x".join(map(str, columns))
    parts = [f"{rows:,} rows", rules, f"{keys} keys x{copies}", f"{shares} {groups}", weight]
    return Mix("; ".join(filter(None, parts)), table, options)


def _table(
    random: np.random.Generator, rows: int, columns: tuple[int, ...], keys: str, copies: float
) -> pd.DataFrame:
    people = int(rows / copies)
    groups = [
        random.choice(size, people, p=(odds := 1 / np.sqrt(1 + np.arange(size))) / odds.sum())
        for size in columns
    ]
    # A person's proneness to repeats and errors goes with their first and last groups.
    proneness = np.prod(
        [random.lognormal(0, 0.3, columns[n])[groups[n]] for n in {0, len(columns) - 1}], axis=0
    )
    repeats = random.choice(people, rows - people, p=proneness / proneness.sum())
    person = random.permutation(np.r_[np.arange(people), repeats])
    noise = random.choice([0.02, 0.08]) * proneness[person]

    def slipped(cells: np.ndarray, rate: Any) -> np.ndarray:
        return np.where(random.random(rows) < rate, random.permutation(cells), cells)

    def key() -> np.ndarray:
        if keys == "personal":
            return slipped(person, 2 * noise)
        return (people * random.random(rows) ** (1 if keys == "even" else 3)).astype(np.int64)

    account = key()
    zip_code = random.integers(0, rows // 50, people)[account if keys != "personal" else person]
    return pd.DataFrame(
        {
            "account": account,
            "email": key(),
            "phone": key(),
            "zip": slipped(zip_code, noise),
            "city": slipped(zip_code // 3, noise),
            "amount": np.where(random.random(rows) < 2 * noise, np.nan, 1),
            "grade": random.integers(1, 6, rows),
            "amount_paid": np.ceil(random.lognormal(4, 1, rows)).astype(np.int64),
            **{f"g{n}": slipped(own[person], 0.1) for n, own in enumerate(groups)},
        }
    )
