"""Generated tables with the columns of the paper's ACS sample, and the paper's noise model."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

CHAIN = ["ST -> DIVISION", "ST, DIVISION -> REGION"]
NON_CHAIN = [
    "CIT -> NATIVITY",
    "ST -> DIVISION",
    "DIVISION -> REGION",
    "RAC2P -> RAC1P",
    "POBP -> WAOB",
]
_PART_ROWS = 1_000_000


def columns_of(fds: Sequence[str]) -> list[str]:
    return sorted({name.strip() for fd in fds for name in fd.replace("->", ",").split(",")})


def exact_shares(column: str, majority: int) -> list[str]:
    return [f"{column}:1>={majority}%", f"{column}:2>={100 - majority}%"]


def population(rows: int, foreign_born: float, random: np.random.Generator) -> pd.DataFrame:
    """People who satisfy every dependency. Codes follow Zipf's law, as places and races do."""

    def ranked(count: int, skew: float) -> np.ndarray:
        odds = np.cumsum(np.arange(1, count + 1) ** -skew)
        return np.asarray(np.searchsorted(odds, random.random(rows) * odds[-1]))

    abroad = random.random(rows) < foreign_born
    state, race = ranked(51, 0.8), np.where(abroad, ranked(60, 1.0), ranked(60, 2.2))
    born = np.where(
        abroad, 51 + ranked(150, 1.1), np.where(random.random(rows) < 0.55, state, ranked(51, 0.6))
    )
    return pd.DataFrame(
        {
            "CIT": np.where(abroad, 4 + ranked(2, 0.5), 1 + ranked(3, 4.0)),
            "NATIVITY": 1 + abroad,
            "ST": state,
            "DIVISION": state % 9,
            "REGION": 1 + (state % 9 > 4),
            "POBP": born,
            "WAOB": np.where(abroad, 2 + born % 6, 1),
            "RAC2P": race,
            "RAC1P": 1 + race % 9,
            "SEX": random.integers(1, 3, rows),
        }
    )


def stratified(
    people: pd.DataFrame, column: str, rows: int, majority: int, random: np.random.Generator
) -> pd.DataFrame:
    """A sample in which `majority` percent have the value 1 and the others the value 2."""
    sizes = {1: rows * majority // 100, 2: rows - rows * majority // 100}
    picks = [
        random.choice(np.flatnonzero(people[column] == value), size)
        for value, size in sizes.items()
    ]
    return people.iloc[random.permutation(np.concatenate(picks))].reset_index(drop=True)


def with_noise(
    clean: pd.DataFrame,
    columns: Sequence[str],
    group: str,
    level: float,
    majority_noise: int,
    random: np.random.Generator,
) -> pd.DataFrame:
    """Change `level` of the cells in `columns` to another value of their column.

    The two groups' noise levels are in the ratio `majority_noise` to `100 - majority_noise`.
    """
    noisy = clean.copy()
    pressure = np.where(clean[group] == 1, majority_noise, 100 - majority_noise)
    chance = level * pressure / pressure.mean()
    for column in columns:
        codes, domain = pd.factorize(clean[column], sort=True)
        shifts = random.integers(1, len(domain), len(clean)) * (random.random(len(clean)) < chance)
        noisy[column] = domain.to_numpy()[(codes + shifts) % len(domain)]
    return noisy


def sample(
    rows: int,
    fds: Sequence[str],
    group: str,
    level: float,
    majority: int = 80,
    majority_noise: int = 20,
    seed: int = 0,
) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    clean = stratified(population(rows, 1 - majority / 100, random), group, rows, majority, random)
    return with_noise(clean, columns_of(fds), group, level, majority_noise, random)


def write_census(path: Path, rows: int) -> Path:
    """5% noise on all five dependencies, with an id and a different weight on each row."""
    writer = None
    for start in range(0, rows, _PART_ROWS):
        part = sample(min(_PART_ROWS, rows - start), NON_CHAIN, "NATIVITY", 0.05, seed=start)
        ids = start + np.arange(len(part))
        table = pa.table(
            {
                "ID": ids,
                "WEIGHT": 1 + ids * 7919 % rows,
                **{name: part[name].to_numpy() for name in part},
            }
        )
        writer = writer or pq.ParquetWriter(path, table.schema)
        writer.write_table(table, row_group_size=125_000)
    assert writer is not None
    writer.close()
    return path


def write_extreme(path: Path, rows: int, one_key: bool) -> Path:
    """Nearly every key is distinct, or one key holds nearly every row."""
    random, ids = np.random.default_rng(0), np.arange(rows)
    minority = random.random(rows) < 0.2
    odd = random.random(rows) < np.where(minority, 0.2, 0.05)
    keys = np.where(ids % 100 == 0, ids, 1) if one_key else ids - odd
    values = np.where(odd, ids, -1)
    pq.write_table(
        pa.table({"K": keys, "V": values, "G": 1 + minority}), path, row_group_size=125_000
    )
    return path


def write_pairs(path: Path, rows: int) -> Path:
    """Every key has two rows, and they conflict."""
    ids = np.arange(rows)
    pq.write_table(pa.table({"K": ids // 2, "V": ids % 2}), path, row_group_size=125_000)
    return path
