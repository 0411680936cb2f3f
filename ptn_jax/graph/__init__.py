"""Neighbours, weights, Laplacian products, Poisson learning, volume projection and MBO."""
