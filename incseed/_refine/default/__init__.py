"""The default refinement: steps on a sample, with an approximate search, splits and merges."""
