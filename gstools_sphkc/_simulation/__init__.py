"""Random fields as kernel-smoothed white noise."""
