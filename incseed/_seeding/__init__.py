"""Picking centers among the rows: the race, greedy seeding, and the paper's two methods."""
