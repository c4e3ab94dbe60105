"""What several reports share: figures, decisions, effects, and the wording of numbers and names."""
