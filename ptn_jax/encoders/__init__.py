"""This package holds the networks, opens and saves their weights, and embeds images with them."""
