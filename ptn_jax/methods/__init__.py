"""Few-shot classifiers on features: one file each, one signature, one registry."""
