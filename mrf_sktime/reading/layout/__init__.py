"""Step 3: time that runs across the columns is turned to run down the rows."""
