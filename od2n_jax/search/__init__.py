"""Monte Carlo tree search over any problem given as three pure functions."""
