"""Families of covariances. A row of parameters picks one member of a family."""
