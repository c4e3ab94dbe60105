"""Telling errors from facts, for `suggest`, `mend` and `check`. Start at error_model.py."""
