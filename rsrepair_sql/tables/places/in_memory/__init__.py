"""Data that the caller holds: data frames, Arrow tables, relations and earlier results."""
