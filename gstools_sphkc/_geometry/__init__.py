"""Geometry of the sphere, and the checks on what users pass in."""
