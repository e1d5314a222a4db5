"""Files that say how many people travel, without listing their trips."""
