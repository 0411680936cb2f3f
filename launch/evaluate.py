"""Score methods on the same few-shot episodes. Run the same command again to resume.

ptn evaluate --features=features.npz --method=dpn,adaptive --unlabeled=100 --out=results.json
ptn evaluate --data=cifar_fs/ --encoder=runs/base --method=dpn,ptn --out=results.json
"""

from pathlib import Path
from typing import TYPE_CHECKING

from ptn_jax.errors import InputError
from ptn_jax.launch import shared_flags
from ptn_jax.launch.script import Script

if TYPE_CHECKING:
    from ptn_jax.data.feature_files import Features

_SOURCES = ("features", "data", "split", "encoder", "network")

script = Script(__doc__, pod=True, config=True)
script.path("features", "A feature file: an .npz from `ptn embed`, or PT-MAP's output.plk.")
shared_flags.define_data(script, required=False, split="test")
shared_flags.define_encoder(script)
shared_flags.define_network(script)
shared_flags.define_config(script, required=False)
script.text(
    "method",
    "Methods, separated by commas: ours (docs/methods.md), or your own as FILE.py:FUNCTION.",
    "adaptive",
)
script.several(
    "sweep", "A field and values to try, as inference.neighbours=10,30. Give several for a grid."
)
script.number("ways", 5, "Classes in an episode.")
script.number("shots", 1, "Labelled images per class.")
script.number("queries", 15, "Queries per class.")
script.number("unlabeled", 0, "Unlabeled images per class; 0 is the transductive setting.")
script.number("episodes", 600, "How many episodes to draw.")
script.number("seed", 0, "The seed that decides the episodes.")
script.text("protocol", "How episodes are drawn: balanced, skewed or distractors.", "balanced")
script.real("concentration", 2, "The Dirichlet parameter of skewed shares. Lower is more uneven.")
script.number(
    "distractor_classes",
    5,
    "How many other classes --protocol=distractors adds to the unlabeled set.",
)
script.number("pool", 100, "Images per class that are set aside for ptn_pooled to transfer on.")
script.text("prior", "The class shares that methods are told: uniform, or a weight for each way.")
script.path("episode_file", "An .npz file of fixed episodes, in place of drawn ones.")
shared_flags.define_overlap(script)
shared_flags.define_dry_run(script)
script.path("out", "The .json file to write.", required=True)
# Small episodes scale with devices; networks do better with few devices and many threads.
script.cpu_devices = lambda: 16 if script.flags.features else 2


def _described_features() -> "Features":
    from ptn_jax.data import feature_files, sources

    features = feature_files.read(Path(script.flags.features))
    sources.describe(features.source, len(features.values), features.labels, features.class_names)
    return features


@script.main
def main() -> str:
    """Score the methods on features or on images, and return their table of scores."""
    flags = script.flags
    if flags.dry_run and bool(flags.features) != bool(flags.data):
        if flags.features:
            _described_features()
        else:
            shared_flags.novel_images(script)
        return shared_flags.DRY_RUN_ENDED
    if bool(flags.features) == bool(flags.data) or bool(flags.data) != bool(flags.encoder):
        raise InputError("Give either --features, or both --data and --encoder.")
    from ptn_jax.evaluation import candidates, evaluate, results, sampling
    from ptn_jax.methods import priors

    out, has_images = Path(flags.out), bool(flags.data)
    results.check_name(out)
    if flags.network and not has_images:
        raise InputError("--network is for --encoder. Features need none, so leave it out.")
    methods = candidates.parse_methods(flags.method, has_images=has_images)
    sweep = candidates.parse_sweep(flags.sweep)
    request = evaluate.Request(
        candidates=candidates.on_grid(methods, sweep, has_images=has_images),
        protocol=sampling.Protocol(
            kind=flags.protocol.lower(),
            ways=flags.ways,
            shots=flags.shots,
            queries=flags.queries,
            unlabeled=flags.unlabeled,
            concentration=flags.concentration,
            distractor_classes=flags.distractor_classes,
        ),
        episodes=flags.episodes,
        seed=flags.seed,
        prior=priors.from_text(flags.prior) if flags.prior else None,
        fixed_episodes=Path(flags.episode_file) if flags.episode_file else None,
        pool=flags.pool,
        allow_overlap=flags.allow_overlap,
        sources={name: flags[name].value for name in _SOURCES if flags[name].value},
    )
    if flags.features:
        features, config = _described_features(), shared_flags.config(script)
        return results.summary(evaluate.evaluate_features(request, features, config, out))
    images = shared_flags.novel_images(script)
    encoder = shared_flags.encoder(script, images)
    return results.summary(evaluate.evaluate_images(request, images, encoder, out))


if __name__ == "__main__":
    script.run()
