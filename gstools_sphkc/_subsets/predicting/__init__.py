"""Kriging in each cap, and merging the caps into maps, means and ensembles."""
