"""This package builds k-NN graphs, and solves Poisson learning and MBO on them.

A graph has one of four forms, and `knn.py` chooses among them. `dense` is an m × m array. `strips`
holds lists of edges that are found outside `jit`, and `traced_strips` holds lists that are found
inside it. `scipy_csr` is SciPy's sparse matrix, for NumPy.
"""
