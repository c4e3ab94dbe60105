"""Reducing the table to classes of rows that the rules treat alike."""
