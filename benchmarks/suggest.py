"""How `suggest` scales, and what it lists beside Desbordante.

Desbordante is under the AGPL and no dependency: `pip install desbordante` adds it to this
benchmark.
"""

import importlib.util
import json
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.measure import RSREPAIR, Page, measure

_NOISE = 0.02
_PATIENCE_SECONDS = 30
# Its search for approximate dependencies, with the same width and room for the same noise.
_DESBORDANTE = f"""
import json, signal, sys, desbordante
signal.alarm({_PATIENCE_SECONDS})
search = desbordante.afd.algorithms.Pyro()
search.load_data(table=(sys.argv[1], ",", True))
search.execute(error=0.001, max_lhs=2, threads=2)
print(json.dumps([fd.to_name_tuple() for fd in search.get_fds()]))
"""
Rule = tuple[frozenset[str], str]


def planted(rows: int, columns: int) -> tuple[pd.DataFrame, set[Rule]]:
    """Each ten columns have a chain of three, a rule with two columns on the left, and four free
    ones.
    """
    random, rules = np.random.default_rng(0), set[Rule]()
    table: dict[str, np.ndarray] = {}

    def noisy(values: np.ndarray) -> np.ndarray:
        return np.where(random.random(rows) < _NOISE, random.permutation(values), values)

    for n in range(columns // 10):
        code, size, colour = (random.integers(0, most, rows) for most in (400, 8, 9))
        table |= {f"zip{n}": code, f"city{n}": noisy(code // 4), f"state{n}": noisy(code // 40)}
        price = random.integers(0, 30, 72)[size * 9 + colour]
        table |= {f"size{n}": size, f"colour{n}": colour, f"price{n}": noisy(price)}
        table |= {
            f"free{n}_{most}": random.integers(0, most, rows) for most in (2, 50, 2000, 10**9)
        }
        for left, right in (
            ("zip", "city"),
            ("city", "state"),
            ("zip", "state"),
            ("size colour", "price"),
        ):
            rules.add((frozenset(f"{name}{n}" for name in left.split()), f"{right}{n}"))
    return pd.DataFrame(table), rules


def _verdict(listed: set[Rule], true: set[Rule]) -> str:
    def follows(rule: Rule, rules: set[Rule]) -> bool:
        known = set(rule[0])
        while new := {right for left, right in rules if left <= known} - known:
            known |= new
        return rule[1] in known

    right, found = sum(follows(r, true) for r in listed), sum(follows(r, listed) for r in true)
    return f"{len(listed):,} rules, {right:,} planted; imply {found} of {len(true)}"


def _desbordante(source: Path, true: set[Rule]) -> list[str]:
    if not importlib.util.find_spec("desbordante"):
        return ["not installed", ""]
    run = measure([sys.executable, "-c", _DESBORDANTE, source])
    if run.code:
        return [f"stopped after {run.seconds:.0f}", ""]
    listed = {(frozenset(left), right) for left, right in json.loads(run.output)}
    return [f"{run.seconds:.1f}", _verdict(listed, true)]


def main() -> None:
    page = Page("suggest")
    page.table("Suggest", "rows", "columns", "seconds", "found", "Desbordante seconds", "listed")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "table.csv"
        for rows, columns in ((5_000, 70), (100_000, 20), (1_000_000, 20)):
            table, true = planted(rows, columns)
            table.to_csv(source, index=False)
            runs = [measure([*RSREPAIR, "suggest", source, "--json"]) for _ in range(3)]
            chosen = {
                (frozenset(s["left"]), s["right"])
                for s in runs[0].report["suggestions"]
                if s["evidence"]
            }
            seconds = f"{median(run.seconds for run in runs):.1f}"
            page.row(
                f"{rows:,}", columns, seconds, _verdict(chosen, true), *_desbordante(source, true)
            )


if __name__ == "__main__":
    main()
