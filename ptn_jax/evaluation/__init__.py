"""Episodes, the batched runner, statistics, tables and plots."""
