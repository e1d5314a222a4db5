"""Files of stops, and how other files name a stop."""
