"""Tables as text: `text` decodes it, `layout` finds the table, `cells` reads its numbers."""
