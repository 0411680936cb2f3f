"""These helpers work on arrays of NumPy and of JAX alike, and know nothing of graphs."""
