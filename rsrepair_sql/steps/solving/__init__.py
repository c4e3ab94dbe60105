"""Choosing how many rows of each class stay, or explaining why no choice is valid."""
