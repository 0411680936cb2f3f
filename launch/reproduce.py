"""Run every stage, and write the paper's tables and plots. Finished work is reused.

ptn reproduce --config=digits --workdir=runs/digits
"""

from ptn_jax.launch import shared_flags
from ptn_jax.launch.script import Script
from ptn_jax.system import buckets, paths

script = Script(__doc__, pod=True, config=True)
shared_flags.define_config(script, required=True)
script.path("data", "Data with a train and a test split; see docs/data.md.", meaning=paths.of_data)
shared_flags.define_reading(script)
shared_flags.define_network(script)
shared_flags.define_overlap(script)
shared_flags.define_workdir(script, "the stages, tables and plots")


@script.main
def main() -> str:
    """Run the study, and return the closing message."""
    config, workdir = shared_flags.config(script), buckets.path_of(script.flags.workdir)
    from ptn_jax.evaluation.study.reproduce import reproduce

    user_forward = shared_flags.user_forward(script)
    splits = shared_flags.splits(script, config.data)
    reproduce(config, splits, workdir, user_forward, allow_overlap=script.flags.allow_overlap)
    return f"Wrote {workdir / 'report.md'}, with its tables and plots beside it."


if __name__ == "__main__":
    script.run()
