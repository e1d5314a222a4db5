"""The substrate, the time-expanded graph, its transition and its reward."""
