"""This module counts the cores that the process may use, which Slurm or `taskset` can limit."""

import os

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
