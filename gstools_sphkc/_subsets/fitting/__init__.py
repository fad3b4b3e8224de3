"""From data to a row of parameters for each subset. `steps` gives the order."""
