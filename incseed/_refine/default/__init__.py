"""These modules are the default refinement. `algorithm.py` shows its steps."""
