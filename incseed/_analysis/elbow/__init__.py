"""These modules choose k on a sample in memory. docs/choosing-k.md describes the method."""
