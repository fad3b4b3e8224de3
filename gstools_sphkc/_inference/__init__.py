"""Linear systems, likelihoods, and fitting by them."""
