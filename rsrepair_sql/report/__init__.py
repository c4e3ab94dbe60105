"""Reports, and their forms as text, JSON and HTML."""
