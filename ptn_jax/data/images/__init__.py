"""This package turns image files, as people keep them, into upright RGB pixels."""
