"""The default refinement. `algorithm.py` shows its steps, and the other modules serve that."""
