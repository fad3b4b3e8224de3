"""Kriging by many local models, merged into one surface."""
