"""From a plan to what the user is told about it."""
