"""Tables made of stored arrays, or of other tables."""
