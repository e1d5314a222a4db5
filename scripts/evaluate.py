"""The same command as `od2n evaluate`."""

import sys

from od2n_jax.cli.app import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
