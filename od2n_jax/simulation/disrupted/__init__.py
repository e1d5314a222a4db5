"""Days on which things go wrong: what happens, and what became of the riders."""
