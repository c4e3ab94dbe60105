"""The report of `check` as JUnit XML, which CI servers show as one test for each rule."""

from collections.abc import Iterator, Sequence
from xml.etree import ElementTree

from rsrepair_sql.errors import plural, printable
from rsrepair_sql.report.check import CheckReport, row_examples
from rsrepair_sql.report.parts.figures import UnusedRule
from rsrepair_sql.report.parts.wording import options_text, percent, values_text

_TOTALS = ("tests", "failures", "errors")


def as_junit(report: CheckReport) -> str:
    """A suite for each table, and one for the tests of tables that the source lacks."""
    root = ElementTree.Element("testsuites", name="rsrepair check")
    suites = [_add_suite(root, one) for one in report.tables or [report]]
    opened = {one.table for one in report.tables}
    if report.tables and (absent := [one for one in report.unused if one.table not in opened]):
        count = str(len(absent))
        totals = dict(zip(_TOTALS, (count, "0", "0"), strict=True))
        suites.append(
            ElementTree.SubElement(root, "testsuite", totals, name="other tables", skipped=count)
        )
        _add_skipped(suites[-1], absent)
    root.attrib |= {name: str(sum(int(one.attrib[name]) for one in suites)) for name in _TOTALS}
    ElementTree.indent(root)
    text = ElementTree.tostring(root, "unicode")
    return f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'


def _add_suite(root: ElementTree.Element, report: CheckReport) -> ElementTree.Element:
    """Add a table's check to the XML as a test suite, with one case per rule."""
    cases = list(_cases(report))
    failures = sum(not ok for _, _, ok, _ in cases)
    totals = dict(
        zip(_TOTALS, map(str, (len(cases) + len(report.unused), failures, 0)), strict=True)
    )
    name = _text(report.table or report.source or "data in memory")
    suite = ElementTree.SubElement(
        root, "testsuite", totals, name=name, skipped=str(len(report.unused))
    )
    for section, rule, ok, lines in cases:
        case = ElementTree.SubElement(
            suite, "testcase", classname=f"rsrepair.{section}", name=_text(rule)
        )
        if not ok:
            failure = ElementTree.SubElement(case, "failure", message=_text(lines[0]), type=section)
            failure.text = "\n".join(map(_text, filter(None, lines)))
    _add_skipped(suite, report.unused)
    return suite


def _add_skipped(suite: ElementTree.Element, rules: Sequence[UnusedRule]) -> None:
    """Add each unused rule to the suite as a skipped test case."""
    for unused in rules:
        name = _text(unused.name)
        case = ElementTree.SubElement(suite, "testcase", classname="rsrepair.unused", name=name)
        broken = f" It fails for {plural(unused.rows, 'row')}." if unused.rows else ""
        ElementTree.SubElement(case, "skipped", message=_text(unused.why + broken))


def _cases(report: CheckReport) -> Iterator[tuple[str, str, bool, list[str]]]:
    """Each rule's section and label, whether it passes, and if not, a message and examples."""

    def removals(count: int) -> str:
        """Say how many rows at least would have to go."""
        return f"At least {count:,} of {plural(report.rows, 'row')} would have to go."

    for rule in report.row_rules:
        examples = row_examples(rule, most=len(rule.examples))
        yield "row_rules", rule.rule, rule.ok, [removals(rule.min_removals), examples]
    for one in report.dependencies:
        keys = [
            f"{values_text(key.key) or '(all rows)'}: {options_text(key)}" for key in one.examples
        ]
        message = f"Broken at {plural(one.violating_keys, 'key')}. {removals(one.min_removals)}"
        yield "dependencies", one.rule, one.ok, [message, *keys]
    for share in report.shares:
        whole = plural(report._counted, "row" if report.units is None else "unit")
        part = f"{share.rows:,} of {whole} ({percent(share.rows, report._counted)})"
        yield (
            "shares",
            share.rule,
            share.ok,
            [f"{share._detail}, and has {part}." if share._detail else f"The group has {part}."],
        )


def _text(text: str) -> str:
    """Escape the characters that XML cannot hold or that do not print."""
    # XML has no way to write these two, nor most control characters, which `printable` spells out.
    return printable(text).replace("\ufffe", "\\ufffe").replace("\uffff", "\\uffff")
