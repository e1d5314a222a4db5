"""Reservations as tags on calls: each vehicle's tour of known riders, and the search for them."""
