"""How many cores this process may use. Under Slurm or `taskset`, the machine has more."""

import os

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
