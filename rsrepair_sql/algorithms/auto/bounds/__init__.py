"""Ways to prove that no repair is better. Each is tested against the brute force on its own."""
