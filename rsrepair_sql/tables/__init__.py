"""Opening sources and writing destinations."""
