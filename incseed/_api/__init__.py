"""The public classes and functions. They check arguments, and speak in the user's units."""
