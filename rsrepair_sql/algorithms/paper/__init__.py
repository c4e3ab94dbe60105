"""The algorithms and baselines of the paper, under its names. docs/paper.md maps the terms."""
