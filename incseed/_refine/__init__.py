"""Refining moves k starting centers to cluster means. It needs only rows, a start and a seed.

`refinement.py` is the entry. `lloyd.py` has textbook Lloyd steps, and `default/algorithm.py` shows
the default method from top to bottom.
"""
