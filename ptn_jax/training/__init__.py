"""This package holds the losses and the steps, and runs pre-training and the transfer."""
