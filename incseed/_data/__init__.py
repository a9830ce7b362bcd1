"""A source's rows as checked, weighted points in working coordinates, and passes over them."""
