"""--references: a row needs its parent. With several tables, a row may also need a child.

Such a rule is a condition whose test looks at other rows. steps/opening/foreign_keys.py makes that
test for a parent as it was read, and steps/relating/ for one that loses rows.
"""

from sqlglot import exp

from rsrepair_sql.engines.templates import all_of, is_missing
from rsrepair_sql.rules.row_rules import Condition, Link
from rsrepair_sql.steps.detecting.kinds.condition import ConditionRule
from rsrepair_sql.steps.detecting.kinds.rule import CheckQuery, citing


class ReferenceRule(ConditionRule):
    bound_type = Link
    bound: Link

    @classmethod
    def sql_broken(cls, query: CheckQuery, condition: Condition) -> exp.Expr:
        """Build the SQL test that a row has a whole foreign key and no parent with it."""
        assert isinstance(condition, Link) and condition.reference
        whole = [is_missing(query.value(term)).not_() for term in condition.key]
        return all_of([*whole, query.has_parent(condition.reference, condition.key).not_()])

    def reason(self) -> exp.Expr:
        """Build SQL for the text that says why a row went, citing its key if it has one."""
        key, fault = self.bound.key, self.bound.fault
        return citing(key, fault) if key else exp.convert(fault)
