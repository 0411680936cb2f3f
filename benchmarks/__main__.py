"""`make bench` measures speed and memory beside the peers. It needs an idle Linux machine."""

import importlib
import os
import sys
import tempfile

NAMES = (
    "commands",
    "tables",
    "review",
    "episodes",
    "large",
    "many_labels",
    "million",
    "neighbours",
    "training",
    "embedding",
)

if __name__ == "__main__":
    # Some machines hold OpenBLAS to old kernels, which would slow the peers.
    for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(variable, None)
    with tempfile.TemporaryDirectory() as cache:
        os.environ["PTN_CACHE"] = cache  # so that the first call really compiles
        for name in sys.argv[1].split(",") if len(sys.argv) > 1 else NAMES:
            print(f"\n## {name}", flush=True)
            importlib.import_module(f"benchmarks.{name}").main()
