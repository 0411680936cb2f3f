"""From the flags that name images to their views."""
