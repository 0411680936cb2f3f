"""These tests compare with the peers' scores on fixed CIFAR-FS episodes, as benchmarks/ does."""

import json

import pytest


def accuracies(ptn, real_data, tmp_path, encoder, episodes, *flags):
    ptn(
        "evaluate",
        f"--features={real_data}/features/{encoder}_test.npz",
        *flags,
        f"--episode_file={real_data}/episodes/{episodes}.npz",
        f"--out={tmp_path}/out.json",
    )
    methods = json.loads((tmp_path / "out.json").read_text())["methods"]
    return {name: score["accuracy"] for name, score in methods.items()}


@pytest.mark.parametrize(
    ("encoder", "episodes", "poisson", "poisson_mbo"),
    [("dinov2", "transductive_1shot", 80.0, 82.4), ("resnet18", "balanced_1shot", 84.9, 87.3)],
)
def test_poisson_methods_match_graphlearning(
    ptn, real_data, tmp_path, encoder, episodes, poisson, poisson_mbo
):
    scores = accuracies(ptn, real_data, tmp_path, encoder, episodes, "--method=poisson,poisson_mbo")
    assert scores["poisson"] >= poisson - 1
    assert scores["poisson_mbo"] >= poisson_mbo - 1


@pytest.mark.parametrize(
    ("episodes", "best_peer"), [("skewed_1shot", 84.3), ("distractors_1shot", 84.9)]
)
def test_adaptive_leads_where_the_shares_are_unknown(ptn, real_data, tmp_path, episodes, best_peer):
    assert accuracies(ptn, real_data, tmp_path, "dinov2", episodes)["adaptive"] > best_peer + 2
