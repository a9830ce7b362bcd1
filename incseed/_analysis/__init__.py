"""These modules search for nearest centers, and compute costs, labels and a good k."""
