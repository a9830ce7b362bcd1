"""How each writer lays out a table in a tree. A writer's module has `recognise(node)`."""
