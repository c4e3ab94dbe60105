"""The algorithms and baselines of the paper, under its names. docs/reference/paper.md maps the
terms."""
