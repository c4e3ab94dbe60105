"""Every keyword that a user may pass, declared once with its flag and its help.

A command's TypedDict is its signature. The command line takes its flags from it (cli/flags.py), and
the Python function its docstring and its checks (signatures.py). Defaults are in options.py.
"""

from typing import Annotated, Any, TypedDict

from rsrepair_sql.algorithms.registry import ALGORITHMS
from rsrepair_sql.keywords.common import (
    AppendKeyword,
    GroupKeywords,
    KeepRowsKeyword,
    OverwriteKeyword,
    PageKeyword,
    ReadKeywords,
    RuleKeywords,
    RunKeywords,
    SearchKeywords,
)
from rsrepair_sql.keywords.flag import (
    MANY,
    MISSING,
    NORMALIZE,
    File,
    Portion,
    rarer_rule,
    rule,
    searching,
    showing,
    suggesting,
    writing,
)
from rsrepair_sql.options import Texts

_MAX_WEIGHT = ("--max-weight N", "No weight that restores the shares is over N times the mean.")


class _Suggesting(TypedDict, total=False):
    preserve: Annotated[
        Texts,
        suggesting(
            "--preserve COLUMN", "Also show which groups of this column would lose rows.", MANY
        ),
    ]
    columns: Annotated[Texts, suggesting("--column NAME", "Look only at these columns.", MANY)]
    missing: Annotated[Texts | None, suggesting(*MISSING)]
    normalize: Annotated[Texts | None, suggesting(*NORMALIZE)]
    choose_likely: Annotated[
        bool, suggesting("--choose-likely", "Also put the likely rules in force, unread.", bool)
    ]
    max_left: Annotated[
        int, suggesting("--max-left N", "The most columns on a rule's left side.", int)
    ]
    output: Annotated[
        File, writing("-o --output FILE", "Write a rules file, such as rules.toml; - is stdout.")
    ]


class _Mending(TypedDict, total=False):
    columns: Annotated[
        Texts, writing("--column NAME", "Edit only these columns, even one that has a share.", MANY)
    ]
    output: Annotated[
        File,
        writing(
            "-o --output FILE",
            "A path or URL for the mended rows. The suffix sets the format; - is CSV on stdout.",
        ),
    ]
    output_table: Annotated[
        str | None,
        writing(
            "--output-table NAME",
            "A table for the mended rows, in the source's database or the output's.",
        ),
    ]
    in_place: Annotated[
        bool, writing("--in-place", "Update the source table, saving the changes to another.", bool)
    ]
    changes: Annotated[
        File, writing("--changes FILE", "Where the log goes: a line for each edited cell.")
    ]
    changes_table: Annotated[str | None, writing("--changes-table NAME", "A table for the log.")]
    proposals: Annotated[
        File,
        writing(
            "--proposals FILE",
            "Where the edits go that are likely but not made, for you to review.",
        ),
    ]
    apply: Annotated[
        Any,
        writing("--apply FILE", "Make exactly the edits in this file, such as reviewed proposals."),
    ]


class _Repairing(TypedDict, total=False):
    output: Annotated[
        File,
        writing(
            "-o --output FILE",
            "A path or URL for the kept rows. The suffix sets the format; - is CSV on stdout.",
        ),
    ]
    output_table: Annotated[
        str | None,
        writing(
            "--output-table NAME",
            "A table for the kept rows, in the source's database or the output's.",
        ),
    ]
    output_schema: Annotated[
        str | None,
        writing("--output-schema NAME", "For several tables: a schema for their kept rows."),
    ]
    in_place: Annotated[
        bool,
        writing(
            "--in-place", "Delete from the source table, saving the removed rows to another.", bool
        ),
    ]
    removed: Annotated[
        File, writing("--removed FILE", "Where the removed rows go, each with its reason.")
    ]
    removed_table: Annotated[
        str | None, writing("--removed-table NAME", "A table for the removed rows.")
    ]
    explain: Annotated[
        bool,
        writing(
            "--explain", "Give each removed row its position and a sentence on why it went.", bool
        ),
    ]
    decisions: Annotated[
        File,
        writing(
            "--decisions FILE",
            "Write every option of every contested key, with its rows before and after.",
        ),
    ]
    reweight: Annotated[
        str | None,
        writing(
            "--reweight NAME",
            "Remove fewer rows, and add this column of weights that restore the preserved shares.",
        ),
    ]
    max_weight: Annotated[str | float | None, writing(*_MAX_WEIGHT)]
    flag: Annotated[
        str | None,
        writing("--flag NAME", "Write every row, with this last column to say whether it is kept."),
    ]
    allow_empty: Annotated[
        bool, writing("--allow-empty", "Accept a repair that keeps no rows.", bool)
    ]
    algorithm: Annotated[str, searching("--algorithm NAME", f"One of {', '.join(ALGORITHMS)}.")]
    drift: Annotated[
        bool,
        showing(
            "--drift/--no-drift", "Warn when the repair shifts a column that has no share.", bool
        ),
    ]


class _Diagnostics(TypedDict, total=False):
    diagnostics: Annotated[
        bool,
        showing(
            "--diagnostics/--no-diagnostics",
            "Compare the table before and after. Leave that out to save time in loops.",
            bool,
        ),
    ]


class _By(TypedDict, total=False):
    by: Annotated[
        Texts,
        showing(
            "--by COLUMN",
            'Show its groups at each step, and hold no share; "race, sex" is an intersection.',
            MANY,
        ),
    ]


class _Auditing(TypedDict, total=False):
    after: Annotated[
        Any,
        rule(
            "--after STAGE",
            "A later stage of the table: any source, or a table in the source's database.",
            MANY,
        ),
    ]
    preserve: Annotated[
        Texts, rule("--preserve COLUMN", "Fail unless every value has kept its share.", MANY)
    ]
    max_removed: Annotated[
        Portion, rule("--max-removed LIMIT", "Fail if more rows than this went, such as 2% or 500.")
    ]
    id: Annotated[
        str | None, rule("--id COLUMN", "Follow rows by this, and count those added and changed.")
    ]
    flag: Annotated[
        str | None,
        rarer_rule("--flag NAME", "A stage that has this column has kept its true rows."),
    ]
    weight: Annotated[
        str | None, rarer_rule("--weight COLUMN", "Also give the balance under these weights.")
    ]


class _Pairs(TypedDict, total=False):
    output: Annotated[
        File, writing("-o --output FILE", "Write all pairs here; - is CSV on stdout.")
    ]
    limit: Annotated[int, writing("--limit N", "How many pairs to list.", int)]


class SuggestKeywords(
    _Suggesting, OverwriteKeyword, ReadKeywords, PageKeyword, RunKeywords, total=False
):
    pass


class CheckKeywords(
    RuleKeywords, OverwriteKeyword, ReadKeywords, PageKeyword, RunKeywords, total=False
):
    junit: Annotated[
        File,
        showing("--junit FILE", "Also write a test case for each rule, as XML for CI servers."),
    ]


class CheckSqlKeywords(RuleKeywords, ReadKeywords, RunKeywords, total=False):
    pass


class MendKeywords(
    RuleKeywords,
    _Mending,
    _Diagnostics,
    KeepRowsKeyword,
    AppendKeyword,
    OverwriteKeyword,
    ReadKeywords,
    PageKeyword,
    RunKeywords,
    total=False,
):
    pass


class RepairKeywords(
    RuleKeywords,
    _Repairing,
    _By,
    _Diagnostics,
    KeepRowsKeyword,
    AppendKeyword,
    OverwriteKeyword,
    ReadKeywords,
    SearchKeywords,
    PageKeyword,
    RunKeywords,
    total=False,
):
    pass


class AuditKeywords(
    _Auditing,
    GroupKeywords,
    _By,
    OverwriteKeyword,
    ReadKeywords,
    PageKeyword,
    RunKeywords,
    total=False,
):
    pass


class CompareKeywords(
    RuleKeywords,
    OverwriteKeyword,
    ReadKeywords,
    SearchKeywords,
    PageKeyword,
    RunKeywords,
    total=False,
):
    pass


class CostKeywords(CompareKeywords, total=False):
    max_weight: Annotated[str | float | None, searching(*_MAX_WEIGHT)]
    sweep: Annotated[
        bool,
        searching(
            "--sweep", "Also relax the shares step by step, to help choose a tolerance.", bool
        ),
    ]


class ConflictsKeywords(
    RuleKeywords, _Pairs, OverwriteKeyword, ReadKeywords, RunKeywords, total=False
):
    pass
