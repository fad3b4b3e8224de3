"""The kriging system of one covariance and one sample, and its scores."""
