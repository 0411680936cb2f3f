"""This package has one absl script for each command."""
