"""The pooled member: boosted trees that learn from all series, and their weight beside each."""
