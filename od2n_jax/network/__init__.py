"""The substrate, the time-expanded graph, its transition and reward, and the replay of plans."""
