"""Files of depots and shifts."""
