"""Open data, a run of seeding and refining on it, and the files that a run reads and writes."""
