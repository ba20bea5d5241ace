"""Step 1: from a path, bytes or a frame to cells."""
