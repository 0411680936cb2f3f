"""This package holds the two baselines that fine-tune the encoder in every episode."""
