"""This module says which measurements the study makes, and where each stands in its tables."""

from dataclasses import replace
from typing import NamedTuple

from ptn_jax.config import Study
from ptn_jax.evaluation.image_runs import FINE_TUNERS
from ptn_jax.evaluation.sampling import Protocol


class MethodVariant(NamedTuple):
    """A variant is a method on the base encoder's features, or on those after a transfer."""

    method: str
    transfer: bool = False
    minus: "MethodVariant | None" = None  # With this, the row is a paired difference.
    beside_transfer: bool = False  # It then takes the draws that score each transfer.


class Sheet(NamedTuple):
    """A sheet describes one table: a method for each row, and a protocol for each column."""

    name: str
    title: str
    rows: dict[str, MethodVariant]
    columns: dict[str, Protocol]
    is_time: bool = False


_DPN, _PTN = MethodVariant("dpn"), MethodVariant("dpn", transfer=True)
_GRAPH_METHODS = {
    "Label propagation": MethodVariant("label_propagation"),
    "Poisson MBO": MethodVariant("poisson_mbo"),
    "DPN": _DPN,
}
_K_MEANS = {
    "Soft k-means": MethodVariant("soft_kmeans"),
    "Soft k-means + cluster": MethodVariant("soft_kmeans_cluster"),
    "Masked soft k-means": MethodVariant("masked_soft_kmeans"),
}
_TRANSMATCH = {"TransMatch": MethodVariant("transmatch")}
_FINE_TUNING = {"Transductive fine-tuning": MethodVariant("transductive_finetuning")}
_QUICK = {
    "SimpleShot": MethodVariant("simpleshot"),
    "LaplacianShot": MethodVariant("laplacian_shot"),
}
_ADAPTIVE = {"adaptive (ours)": MethodVariant("adaptive")}
_GAIN = {"PTN − DPN, paired": _PTN._replace(minus=_DPN)}


def _ablation() -> dict[str, MethodVariant]:
    """Return the rows of the ablation, which add the paper's parts one at a time."""
    transferred = {f"Transfer + {k}": v._replace(transfer=True) for k, v in _GRAPH_METHODS.items()}
    gains = {
        f"Gain of transfer: {name}": variant._replace(transfer=True, minus=variant)
        for name, variant in _GRAPH_METHODS.items()
    }
    steps = {
        "Poisson MBO − label propagation": MethodVariant(
            "poisson_mbo", minus=MethodVariant("label_propagation")
        ),
        "DPN − Poisson MBO": _DPN._replace(minus=MethodVariant("poisson_mbo")),
    }
    return _GRAPH_METHODS | transferred | steps | gains


def sheets(study: Study) -> list[Sheet]:
    """Return the study's tables, with each gain of a transfer paired on the same draws."""

    def paired(variant: MethodVariant) -> MethodVariant:
        if variant.transfer and variant.minus and study.transfer_draws > 1:
            return variant._replace(minus=variant.minus._replace(beside_transfer=True))
        return variant

    return [
        sheet._replace(rows={name: paired(variant) for name, variant in sheet.rows.items()})
        for sheet in _sheets(study)
    ]


def _sheets(study: Study) -> list[Sheet]:
    """Return the tables of the comparison, the ablation, the unlabeled images and the times."""
    main = Protocol("balanced", study.ways, 1, study.queries, study.main_unlabeled)
    by_shots = {f"{shots}-shot": replace(main, shots=shots) for shots in study.shots}
    setting = f"{study.ways}-way, {study.main_unlabeled} unlabeled images a class"
    peers = {"RFS (logistic)": "logistic", "BD-CSPN": "bd_cspn", "TIM": "tim", "PT-MAP": "pt_map"}
    compared = (
        _QUICK
        | {name: MethodVariant(method) for name, method in peers.items()}
        | _K_MEANS
        | _FINE_TUNING
        | _TRANSMATCH
        | _GRAPH_METHODS
        | {"PTN": _PTN}
        | _ADAPTIVE
        | {"DPN − TransMatch, paired": _DPN._replace(minus=MethodVariant("transmatch"))}
    )
    swept = _TRANSMATCH | _GRAPH_METHODS | {"PTN": _PTN} | _ADAPTIVE | _GAIN
    swept = {
        "DPN (PTN* at 0)" if name == "DPN" else name: variant for name, variant in swept.items()
    }
    distracted = _K_MEANS | _TRANSMATCH | {"DPN": _DPN, "PTN": _PTN} | _ADAPTIVE | _GAIN
    made = [
        Sheet("comparison", f"Accuracy, {setting}", compared, by_shots),
        Sheet("ablation", f"Ablation, {setting}", _ablation(), by_shots),
    ]
    for shots, protocol in by_shots.items():
        columns = {str(count): replace(protocol, unlabeled=count) for count in study.unlabeled}
        title = f"Accuracy by unlabeled images a class, {study.ways}-way {shots}"
        made.append(Sheet(f"unlabeled_{protocol.shots}shot", title, swept, columns))
    for shots, protocol in by_shots.items():
        columns = {}
        for count in study.distractor_unlabeled:
            plain = replace(protocol, ways=study.distractor_ways, unlabeled=count)
            columns[str(count)] = plain
            columns[f"{count} w/D"] = replace(
                plain, kind="distractors", distractor_classes=study.distractor_classes
            )
        title = (
            f"Accuracy by unlabeled images a class, {study.distractor_ways}-way {shots}; "
            f"w/D is with {study.distractor_classes} distractor classes"
        )
        made.append(Sheet(f"distractors_{protocol.shots}shot", title, distracted, columns))
    timed = _QUICK | _FINE_TUNING | {"DPN": _DPN, "PTN": _PTN} | _ADAPTIVE
    last = dict(list(by_shots.items())[-1:])
    return [*made, Sheet("time", f"Seconds an episode, {setting}", timed, last, is_time=True)]


def transferred_images(protocol: Protocol) -> int:
    """Return how many images an episode transfers on: its unlabeled set, or else its queries."""
    unlabeled = (protocol.ways + protocol.distractors) * protocol.unlabeled
    return unlabeled or protocol.ways * protocol.queries


def episode_count(study: Study, variant: MethodVariant, protocol: Protocol) -> int:
    """Return how many episodes a cell gets. Methods that train may get fewer, or none."""
    is_of_transfer = variant.transfer or variant.beside_transfer
    if not is_of_transfer and variant.method not in FINE_TUNERS:
        return study.episodes
    if (protocol.kind, protocol.ways, protocol.unlabeled) != (
        "balanced",
        study.ways,
        study.main_unlabeled,
    ):
        return study.other_trained_episodes
    return study.transfer_episodes if is_of_transfer else study.finetuning_episodes


def draws(study: Study, variant: MethodVariant) -> int:
    """Return how many draws of examples and queries score each of a variant's episodes."""
    return study.transfer_draws if variant.transfer or variant.beside_transfer else 1


def drawn(study: Study, variant: MethodVariant, protocol: Protocol) -> Protocol:
    """Return the protocol to sample for a cell, with enough shots and queries for all its draws.

    A transfer never sees the examples, so the same one serves every number of shots.
    """
    times = draws(study, variant)
    return replace(protocol, shots=times * max(study.shots), queries=times * protocol.queries)


def applies(study: Study, variant: MethodVariant, protocol: Protocol) -> bool:
    """Return whether a cell is measured.

    TransMatch needs unlabeled images, and each cell episodes.
    """
    is_possible = variant.method != "transmatch" or protocol.unlabeled > 0
    parts = filter(None, (variant, variant.minus))
    return is_possible and all(episode_count(study, part, protocol) for part in parts)


def measurements(study: Study) -> list[tuple[MethodVariant, Protocol]]:
    """Return every measurement of the study once, with those that need no training first."""
    wanted = [
        (variant._replace(minus=None), protocol)
        for sheet in sheets(study)
        for row in sheet.rows.values()
        for variant in filter(None, (row, row.minus))
        for protocol in sheet.columns.values()
        if applies(study, variant, protocol)
    ]
    return sorted(
        dict.fromkeys(wanted),
        key=lambda cell: cell[0].transfer or cell[0].method in FINE_TUNERS,
    )
