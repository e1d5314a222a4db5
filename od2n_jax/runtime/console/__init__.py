"""Notes and progress for whoever is waiting."""
