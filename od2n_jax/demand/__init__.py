"""Demand models, forecasts and sampled futures."""
