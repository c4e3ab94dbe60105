"""Turning a plan's counts back into rows, each removed one with its reason."""
