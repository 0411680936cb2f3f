"""Losses, pmapped steps, pre-training, transfer and checkpoints."""
