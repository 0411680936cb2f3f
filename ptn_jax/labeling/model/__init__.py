"""This package runs `adaptive` on whole piles. It sees arrays only, and no file or flag."""
