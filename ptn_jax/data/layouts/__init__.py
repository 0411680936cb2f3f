"""This package has a reader for each layout of a data set."""
