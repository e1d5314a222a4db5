"""Files for people and other programs, and the sample town."""
