"""This package does all the reading and writing of a run's `--out` folder."""
