"""The two baselines that fine-tune the encoder in every episode."""
