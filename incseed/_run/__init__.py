"""These modules open data, run seeding and refining on it, and read and write a run's files."""
