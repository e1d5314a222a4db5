"""The bus service: scenario, planners, the day's loop, routing and indicators."""
