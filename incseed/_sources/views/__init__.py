"""Tables made of blocks, or of other tables."""
