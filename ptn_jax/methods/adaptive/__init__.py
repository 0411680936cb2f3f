"""`adaptive` joins kernel ridge and Poisson learning, in a metric that it learns from the task.

Start at `pipeline.py`, which joins the steps. docs/methods.md has their equations and numbers, and
what each is worth.
"""
