"""Nearly the linear program's bound without shares, where no two classes share an option.

Give each key any toll of 0 or more. No repair has more `rows` than all tolls, plus what each class
has left after paying those of its keys. Good tolls come from smoothing that sum. The bound holds
wherever the deadline stops that.
"""

import time

import numpy as np

from rsrepair_sql.arrays import size_of
from rsrepair_sql.problem import Problem

# Temperatures are in units of the mean class's worth.
_COOLING, _STEPS_EACH = (0.2, 0.1, 0.05, 0.025, 0.012, 0.006), 15
# Tolls settle sooner if each step goes this much further than it must.
_OVERSHOOT = 1.6
_LARGEST_EXPONENT = 30
# Far more than the floating-point error of a sum.
_ERROR = 1e-9


def packing_bound(problem: Problem, deadline: float) -> float:
    """An upper bound on the rows kept: a toll on each key, plus what tolls leave of each class."""
    keys, size, unit = problem.class_keys + 1, size_of(problem.keys) + 1, problem.rows.mean()
    tolls, left = np.zeros(size), problem.rows / unit
    for temperature in np.repeat(_COOLING, _STEPS_EACH):
        if time.monotonic() > deadline:
            break
        for own in keys:
            odds = np.exp((left / temperature).clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))
            demand = np.bincount(own, odds, size)
            demand[0] = 0  # stands for no key
            rise = _OVERSHOOT * temperature * np.log(demand, where=demand > 0, out=np.zeros(size))
            rise = np.maximum(rise, -tolls)
            tolls, left = tolls + rise, left - rise[own]
    # Last, each toll becomes just what its key's best class can pay.
    for own in keys:
        tolls[own] = 0
        np.maximum.at(tolls, own, problem.rows / unit - tolls[keys].sum(axis=0))
        tolls[0] = 0
    left = np.maximum(problem.rows / unit - tolls[keys].sum(axis=0), 0)
    return float(unit * (tolls.sum() + left.sum()) * (1 + _ERROR))
