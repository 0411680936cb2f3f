"""This package writes a run's labels in the formats of other tools, with one file for each."""
