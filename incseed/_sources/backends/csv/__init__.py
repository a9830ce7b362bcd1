"""Tables as text: `text` decodes it, `layout` finds the table, `numbers` reads a field."""
