"""Files of trips, to requests and history."""
