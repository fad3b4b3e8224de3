"""Ways into xarray and scikit-learn, which are imported only when they are used."""
