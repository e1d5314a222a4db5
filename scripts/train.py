"""The same command as `od2n train`."""

import sys

from od2n_jax.cli.app import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
