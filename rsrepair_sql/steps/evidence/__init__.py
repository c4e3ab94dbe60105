"""Telling errors from facts, for `suggest`, `mend` and `check`.

error_model.py says how the two differ. scoring.py and shapes.py apply that to one dependency's
counts: the first to its options, and the second to its keys once misspellings are set apart.
placeholders.py finds values such as `n/a`, and sampling.py draws rows to look for rules in.
nearness.py rules out that two texts are a slip apart.
"""
