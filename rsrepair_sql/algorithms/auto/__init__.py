"""The default algorithm. stages.py lists its stages, and says why its proofs hold."""
