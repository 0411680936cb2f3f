"""From image files, as people keep them, to upright RGB pixels."""
