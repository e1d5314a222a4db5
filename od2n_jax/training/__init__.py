"""Training a prior: expert days in batches, imitation, and a folder to resume from."""
