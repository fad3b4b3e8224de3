"""Fitting several models to the same data, and ranking them."""
