"""This package lists what the user gave: the items to label, the examples, and the rest."""
