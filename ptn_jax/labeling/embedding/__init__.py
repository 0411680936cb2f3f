"""This package turns the listed images into rows of views, through one cache."""
