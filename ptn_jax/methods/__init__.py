"""This package holds the few-shot classifiers on features, which all share one signature."""
