"""Finding the fleet that a service needs."""
