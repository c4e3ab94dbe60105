"""The kinds of rule, one module each: condition, reference, unique, dependency and share.

rule.py has their interface. labelling.py and row_pairs.py have the values that they hand to the
search and to `conflicts`. majority.py and preference.py are the flags that refine a dependency and
a unique key.
"""

from rsrepair_sql.steps.detecting.kinds.condition import ConditionRule
from rsrepair_sql.steps.detecting.kinds.dependency import DependencyRule
from rsrepair_sql.steps.detecting.kinds.reference import ReferenceRule
from rsrepair_sql.steps.detecting.kinds.rule import Rule
from rsrepair_sql.steps.detecting.kinds.share import ShareRule
from rsrepair_sql.steps.detecting.kinds.unique import UniqueRule

# Every kind of rule, in the order in which they are blamed for a removed row.
KINDS: tuple[type[Rule], ...] = (
    ConditionRule,
    ReferenceRule,
    UniqueRule,
    DependencyRule,
    ShareRule,
)
