"""`adaptive`: kernel ridge and Poisson learning, in a metric that the task teaches.

docs/methods.md has the equations, and what each part is worth.
"""
