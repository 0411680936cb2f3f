"""`adaptive` on whole piles: arrays only, with no file or flag."""
