"""The networks, their weights, and embedding images with them."""
