"""Geometry of the sphere."""
