"""`ptn review`: the stored decisions, a thin server, and the page."""
