"""Likelihoods, and fitting and choosing models by them."""
