"""The files that a labelled pile leaves."""
