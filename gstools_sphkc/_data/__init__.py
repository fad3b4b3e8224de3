"""Users' data: checked once, and turned into samples of a Gaussian field."""
