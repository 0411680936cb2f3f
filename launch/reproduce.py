"""Run every stage, and write the paper's tables and plots. Finished work is reused.

ptn reproduce --config=digits --workdir=runs/digits
"""

from pathlib import Path

from ptn_jax.launch import shared_flags
from ptn_jax.launch.script import Script

script = Script(__doc__, pod=True, config=True)
shared_flags.define_config(script, required=True)
script.text("data", "Data with a train and a test split; see docs/data.md.")
script.text("workdir", "Where the stages, tables and plots go.", required=True)


@script.main
def main() -> str:
    config, workdir = shared_flags.config(script), Path(script.flags.workdir)
    from ptn_jax.data.sources import open_splits
    from ptn_jax.evaluation.study.reproduce import reproduce

    reproduce(config, open_splits(script.flags.data or config.data), workdir)
    return f"Wrote {workdir / 'report.md'}, with its tables and plots beside it."


if __name__ == "__main__":
    script.run()
