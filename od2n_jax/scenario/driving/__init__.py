"""Where vehicles drive and how fast, and the car that a ride is compared with."""
