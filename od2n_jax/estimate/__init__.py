"""Compiling for an accelerator that is absent, and reading what it would launch."""
