"""This package reads tables of paths and labels, as people and their tools save them."""
