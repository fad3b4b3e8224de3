"""The covariance models that GSTools sees."""
