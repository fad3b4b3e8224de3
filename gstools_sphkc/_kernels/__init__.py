"""Step kernels, the tables of their self-convolutions, and their spectra."""
