"""The measurements behind each figure in docs/."""
