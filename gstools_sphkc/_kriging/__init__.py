"""The kriging fields that GSTools sees."""
