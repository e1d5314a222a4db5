"""The Flax policies that guide the search, and their training."""
