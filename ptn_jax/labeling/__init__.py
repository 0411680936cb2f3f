"""Labelling a collection: arrays, folders, the saved model and the report."""
