"""Files of driving times, links, streets and traffic."""
