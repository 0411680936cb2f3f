"""This package keeps a log of what a person has decided, and works out what follows from it."""
