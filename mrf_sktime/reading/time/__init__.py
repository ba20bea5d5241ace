"""Step 4: a stamp for each row."""
