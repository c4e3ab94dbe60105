"""A document as terminal text and as an HTML page. Nothing here knows a particular report."""
