"""This package runs the paper's experiments for `ptn reproduce`, with their tables and plots."""
