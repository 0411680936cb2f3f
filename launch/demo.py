"""Run pre-training, transfer, inference and evaluation on scikit-learn's bundled digits.

ptn demo
"""

from pathlib import Path

from ptn_jax import configs
from ptn_jax.launch.script import Script

script = Script(__doc__)
script.path("workdir", "Where the checkpoints and results.json go.", "runs/demo")


@script.main
def main() -> str:
    """Run the demo, and return its table of scores."""
    from ptn_jax.evaluation.demo import demo

    workdir = Path(script.flags.workdir)
    return f"{demo(configs.load('digits'), workdir)}\nWrote {workdir / 'results.json'}"


if __name__ == "__main__":
    script.run()
