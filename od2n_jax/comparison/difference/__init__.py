"""Who gains and who loses between two runs on the same requests."""
