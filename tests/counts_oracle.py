"""Random problems on class counts, with every valid repair listed by brute force."""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations

import numpy as np
from hypothesis import strategies as st

from rsrepair_sql.problem import Inequality, Problem, Shares


@dataclass
class Counted:
    problem: Problem
    rules: list
    excluded: np.ndarray | None = None

    def __post_init__(self):
        problem = self.problem
        self.conflicts = [
            (one, other)
            for one, other in combinations(range(len(problem)), 2)
            if any(
                min(row[one], row[other]) >= 0
                and row[one] != row[other]
                and problem.keys[row[one]] == problem.keys[row[other]]
                for row in problem.options
            )
        ]
        every = np.indices(problem.rows + 1).reshape(len(problem), -1).T
        if self.excluded is not None:
            every = every[~every[:, self.excluded].any(axis=1)]
        self.consistent = every[self.conflict_free(every)]
        self.repairs = self.consistent[self.balanced(self.consistent)]
        self.values = self.repairs @ problem.weights + problem.fixed_value
        self.optimum = int(self.values.max(initial=-1))

    def conflict_free(self, kept):
        free = np.ones(len(kept), bool)
        for one, other in self.conflicts:
            free &= (kept[:, one] == 0) | (kept[:, other] == 0)
        return free

    def balanced(self, kept):
        problem = self.problem
        counts = (
            kept @ np.eye(problem.shares.groups, dtype=int)[problem.groups] + problem.fixed_rows
        )
        holds = np.ones(len(kept), bool)
        for members, kind, share in self.rules:
            count, due = counts[:, members].sum(axis=1), counts.sum(axis=1) * share.numerator
            if kind == "rounded":
                holds &= count >= due // share.denominator
            else:
                holds &= (
                    count * share.denominator >= due
                    if kind == "floor"
                    else count * share.denominator <= due
                )
        return holds

    def valid(self, kept):
        within = ((kept >= 0) & (kept <= self.problem.rows)).all()
        allowed = self.excluded is None or not kept[self.excluded].any()
        return (
            within
            and allowed
            and self.conflict_free(kept[None])[0]
            and self.balanced(kept[None])[0]
        )


@st.composite
def problems(draw, layers=(1, 4), chain=False, weights=True, several=True, fixed=False):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    size, groups, depth = (
        random.integers(2, 11),
        random.integers(1, 5),
        random.integers(layers[0], layers[1] + 1),
    )
    rows = random.choice([1, 1, 2, 3] if size > 6 else [1, 2, 3, 5], size)
    options, keys, above = [], [], np.zeros(size, int)
    for _ in range(depth):
        key = above * 3 + random.integers(0, random.integers(1, 4), size)
        values, option = np.unique(key * 3 + random.integers(0, 3, size), return_inverse=True)
        exempt = random.random(size) < (0 if chain else 0.15)
        options.append(np.where(exempt, -1, option + len(keys)))
        keys += list(np.unique(values // 3, return_inverse=True)[1] + max(keys, default=-1) + 1)
        above = option if chain else above
    rules, kinds = (
        [],
        random.choice([["floor"] * 3, ["rounded"] * 3, ["floor", "ceiling", "rounded"]]),
    )
    exact = random.multinomial(random.integers(2, 7), np.ones(groups) / groups)
    for group in range(groups):
        members = sorted(
            {group, *random.integers(0, groups, int(several and random.random() < 0.2)).tolist()}
        )
        share = Fraction(int(exact[group]), int(exact.sum()) + random.choice([0, 0, 0, 1]).item())
        if 0 < share < 1 and random.random() < 0.8:
            rules.append((members, str(random.choice(kinds)), share))
    staying = random.integers(0, 3, groups) * (fixed and random.random() < 0.5)
    total = int(rows.sum() + staying.sum())
    inequalities = [Inequality.of(members, kind, share, total) for members, kind, share in rules]
    shares = Shares(
        int(groups), tuple(rule for rule in inequalities if rule.share != (rule.sign < 0))
    )
    heavy = (
        random.integers(0, 10, size) if weights and random.random() < 0.4 else np.ones(size, int)
    )
    table = np.array(options, int).reshape(depth, size)
    problem = Problem.of(
        rows, heavy, random.integers(0, groups, size), table, np.array(keys, int), shares
    )
    value = int(staying.sum() * (random.choice([1, 1, 0, 7]) if weights else 1))
    return Counted(replace(problem, fixed_rows=staying, fixed_value=value), rules)


seeds = st.integers(0, 2**32).map(np.random.default_rng)


def repeated(problem, times):
    shifts = np.repeat(np.arange(times), len(problem)) * len(problem.keys)
    options = np.tile(problem.options, times)
    keys = np.concatenate([problem.keys + n * len(problem.keys) for n in range(times)])
    tiled = [np.tile(part, times) for part in (problem.rows, problem.weights, problem.groups)]
    return Problem.of(*tiled, np.where(options < 0, -1, options + shifts), keys, problem.shares)
