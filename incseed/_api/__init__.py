"""The public classes and functions check arguments, and work in the user's units."""
