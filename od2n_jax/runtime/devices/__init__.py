"""Devices, batching and compiling: how the core runs, whatever it computes."""
