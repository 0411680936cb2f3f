"""This package draws episodes, scores methods on them, and makes tables and plots of the scores."""
