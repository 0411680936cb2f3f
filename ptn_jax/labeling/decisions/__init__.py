"""What a person has decided, and its log."""
