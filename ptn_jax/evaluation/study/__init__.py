"""`ptn reproduce`: the paper's experiments, tables and plots."""
