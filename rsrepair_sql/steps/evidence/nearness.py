"""A quick test in Python that spares most runs of sql/near_spellings.sql, which is slow to plan."""

from collections import Counter


def may_be_near(one: str, other: str) -> bool:
    """False if the query is sure to find that neither text is a slip of the hand for the other.

    >>> may_be_near("Bostn", "Boston"), may_be_near("Dunmore", "Boston"), may_be_near("12", "13")
    (True, False, False)
    """
    ours, theirs = (Counter(filter(str.isalnum, text.lower())) for text in (one, other))
    # A text of under four characters is near only if just its case, spaces or dots differ.
    is_short = max(len(one), len(other)) < 4 and one.isascii() and other.isascii()
    return max((ours - theirs).total(), (theirs - ours).total()) <= (0 if is_short else 2)
