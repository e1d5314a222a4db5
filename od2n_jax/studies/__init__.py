"""Many scenarios and days as one batch, across devices and hosts, and sizing a fleet."""
