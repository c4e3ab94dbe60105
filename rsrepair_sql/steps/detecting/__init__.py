"""Counting what the rules are about, and finding where they are broken. Start at findings.py."""
