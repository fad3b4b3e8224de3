"""Cholesky factors of covariance matrices. They know points, but no models."""
