"""Tables as text.

`text` decodes it, `rows` splits it into cells, and `numbers` reads one. `layout` finds the table in
the first lines, with `header` and `words`. `parser` reads all of it, and `table` makes the source.
"""
