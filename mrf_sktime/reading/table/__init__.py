"""Step 2: which rows are the table, and which its header."""
