"""The saved format: a tree of plain data, its version, and the reader of older files."""
