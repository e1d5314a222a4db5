"""Demand without a list of trips: a matrix of trips an hour, or a saved model."""
