"""This package is `ptn review`: a local server, and the page on which a person corrects labels."""
