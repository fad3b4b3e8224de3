"""What a subset sees of the rest of a long record."""
