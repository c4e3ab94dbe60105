"""Refusing an algorithm of the paper that cannot take the rules, before any work."""

from collections.abc import Iterator
from contextlib import contextmanager

from rsrepair_sql.algorithms.registry import ALGORITHMS, Structure
from rsrepair_sql.errors import NotApplicableError
from rsrepair_sql.rules.theory import CHAIN, NP_HARD, simplify
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import Job


def check_applicable(job: Job, algorithm: str) -> None:
    """Raise an error if the algorithm cannot handle the job's rules."""
    rules, wanted = job.rules, ALGORITHMS[algorithm]
    beyond = {
        Setting("--weight"): rules.weight is not None,
        Setting("--protect"): rules.protect is not None,
        Setting("--unit"): rules.unit is not None,
        "shares on several columns": len(rules.groupings) > 1,
    }
    if wanted.every_rule:
        return
    if unfit := [str(name) for name, used in beyond.items() if used]:
        raise NotApplicableError(
            f"It cannot take {' or '.join(unfit)}. Use {Setting('--algorithm', 'auto')} or"
            " global-ilp."
        )
    keys = rules.row_rules.keys
    if (
        wanted.structure is not Structure.NOTHING
        and keys
        and len(keys) + len(rules.dependencies) > 1
    ):
        raise NotApplicableError(
            f"It takes {Setting('--unique')} only with no dependency and no second key. Use"
            f" {Setting('--algorithm', 'auto')}."
        )
    if wanted.structure is Structure.CHAIN and simplify(rules).case != CHAIN:
        raise NotApplicableError(
            "It needs an LHS chain, whose left sides nest, and these do not. Use"
            f" {Setting('--algorithm', 'auto')}."
        )
    if wanted.structure is Structure.TRACTABLE and simplify(rules).case == NP_HARD:
        raise NotApplicableError(
            "These dependencies are NP-hard even without shares. Use ilp-baseline."
        )


@contextmanager
def naming(algorithm: str) -> Iterator[None]:
    """Put the algorithm's name before any error that says it cannot run."""
    try:
        yield
    except NotApplicableError as error:
        raise NotApplicableError(f"Cannot run {algorithm}. {error}") from None
