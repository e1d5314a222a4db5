"""The files of runs, stress tests and estimates: writing, recognising and reading them."""
