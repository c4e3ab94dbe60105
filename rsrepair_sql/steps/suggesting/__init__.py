"""What `suggest` does: sample, screen the candidates, count the likely ones, and choose."""
