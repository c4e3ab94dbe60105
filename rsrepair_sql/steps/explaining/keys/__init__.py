"""How each contested key was decided: its outcome, examples, concerns and lines for --decisions."""
