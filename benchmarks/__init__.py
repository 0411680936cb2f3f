"""This package makes the measurements behind each figure in docs/."""
