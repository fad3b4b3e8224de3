"""What a fit can be checked by: its summary, and the variogram of its data."""
