"""One absl script per command."""
