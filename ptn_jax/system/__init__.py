"""This package deals with the machine: its devices, files, caches and signals."""
