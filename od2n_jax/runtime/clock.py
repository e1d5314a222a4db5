"""The length of a day."""

DAY_S = 86_400
