"""The kriging fields that GSTools sees, and choosing a model for them."""
