"""The search for the parameters at which a likelihood is largest."""
