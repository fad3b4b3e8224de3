"""Figures in Matplotlib, drawn from plain arrays."""
