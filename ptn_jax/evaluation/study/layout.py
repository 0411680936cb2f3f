"""Which measurements the study makes, and where each stands in its tables."""

from dataclasses import replace
from typing import NamedTuple

from ptn_jax.config import Study
from ptn_jax.evaluation.image_runs import FINE_TUNERS
from ptn_jax.evaluation.sampling import Protocol


class Entry(NamedTuple):
    """A method, on the base encoder's features or on those of each episode's transfer."""

    method: str
    transfer: bool = False
    minus: "Entry | None" = None  # makes the row a paired difference
    beside_transfer: bool = False  # the base features, on the draws that score each transfer


class Sheet(NamedTuple):
    name: str
    title: str
    rows: dict[str, Entry]
    columns: dict[str, Protocol]
    is_time: bool = False


_DPN, _PTN = Entry("dpn"), Entry("dpn", transfer=True)
_GRAPH_METHODS = {
    "Label propagation": Entry("label_propagation"),
    "Poisson MBO": Entry("poisson_mbo"),
    "DPN": _DPN,
}
_K_MEANS = {
    "Soft k-means": Entry("soft_kmeans"),
    "Soft k-means + cluster": Entry("soft_kmeans_cluster"),
    "Masked soft k-means": Entry("masked_soft_kmeans"),
}
_TRANSMATCH = {"TransMatch": Entry("transmatch")}
_FINE_TUNING = {"Transductive fine-tuning": Entry("transductive_finetuning")}
_QUICK = {"SimpleShot": Entry("simpleshot"), "LaplacianShot": Entry("laplacian_shot")}
_ADAPTIVE = {"adaptive (ours)": Entry("adaptive")}
_GAIN = {"PTN − DPN, paired": _PTN._replace(minus=_DPN)}


def _ablation() -> dict[str, Entry]:
    transferred = {f"Transfer + {k}": v._replace(transfer=True) for k, v in _GRAPH_METHODS.items()}
    gains = {
        f"Gain of transfer: {name}": entry._replace(transfer=True, minus=entry)
        for name, entry in _GRAPH_METHODS.items()
    }
    steps = {
        "Poisson MBO − label propagation": Entry("poisson_mbo", minus=Entry("label_propagation")),
        "DPN − Poisson MBO": _DPN._replace(minus=Entry("poisson_mbo")),
    }
    return _GRAPH_METHODS | transferred | steps | gains


def sheets(study: Study) -> list[Sheet]:
    def paired(entry: Entry) -> Entry:
        if entry.transfer and entry.minus and study.transfer_draws > 1:
            return entry._replace(minus=entry.minus._replace(beside_transfer=True))
        return entry

    return [
        sheet._replace(rows={name: paired(entry) for name, entry in sheet.rows.items()})
        for sheet in _sheets(study)
    ]


def _sheets(study: Study) -> list[Sheet]:
    main = Protocol("balanced", study.ways, 1, study.queries, study.main_unlabeled)
    by_shots = {f"{shots}-shot": replace(main, shots=shots) for shots in study.shots}
    setting = f"{study.ways}-way, {study.main_unlabeled} unlabeled images a class"
    peers = {"RFS (logistic)": "logistic", "BD-CSPN": "bd_cspn", "TIM": "tim", "PT-MAP": "pt_map"}
    compared = (
        _QUICK
        | {name: Entry(method) for name, method in peers.items()}
        | _K_MEANS
        | _FINE_TUNING
        | _TRANSMATCH
        | _GRAPH_METHODS
        | {"PTN": _PTN}
        | _ADAPTIVE
        | {"DPN − TransMatch, paired": _DPN._replace(minus=Entry("transmatch"))}
    )
    swept = _TRANSMATCH | _GRAPH_METHODS | {"PTN": _PTN} | _ADAPTIVE | _GAIN
    swept = {"DPN (PTN* at 0)" if name == "DPN" else name: entry for name, entry in swept.items()}
    distracted = _K_MEANS | _TRANSMATCH | {"DPN": _DPN, "PTN": _PTN} | _ADAPTIVE | _GAIN
    found = [
        Sheet("comparison", f"Accuracy, {setting}", compared, by_shots),
        Sheet("ablation", f"Ablation, {setting}", _ablation(), by_shots),
    ]
    for shots, protocol in by_shots.items():
        columns = {str(count): replace(protocol, unlabeled=count) for count in study.unlabeled}
        title = f"Accuracy by unlabeled images a class, {study.ways}-way {shots}"
        found.append(Sheet(f"unlabeled_{protocol.shots}shot", title, swept, columns))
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
        found.append(Sheet(f"distractors_{protocol.shots}shot", title, distracted, columns))
    timed = _QUICK | _FINE_TUNING | {"DPN": _DPN, "PTN": _PTN} | _ADAPTIVE
    last = dict(list(by_shots.items())[-1:])
    return [*found, Sheet("time", f"Seconds an episode, {setting}", timed, last, is_time=True)]


def transferred_images(protocol: Protocol) -> int:
    unlabeled = (protocol.ways + protocol.distractors) * protocol.unlabeled
    return unlabeled or protocol.ways * protocol.queries


def episode_count(study: Study, entry: Entry, protocol: Protocol) -> int:
    is_of_transfer = entry.transfer or entry.beside_transfer
    if not is_of_transfer and entry.method not in FINE_TUNERS:
        return study.episodes
    if (protocol.kind, protocol.ways, protocol.unlabeled) != (
        "balanced",
        study.ways,
        study.main_unlabeled,
    ):
        return study.other_trained_episodes
    return study.transfer_episodes if is_of_transfer else study.finetuning_episodes


def draws(study: Study, entry: Entry) -> int:
    return study.transfer_draws if entry.transfer or entry.beside_transfer else 1


def drawn(study: Study, entry: Entry, protocol: Protocol) -> Protocol:
    """What is sampled for a cell. A transfer never sees the examples, so one serves any shots."""
    times = draws(study, entry)
    return replace(protocol, shots=times * max(study.shots), queries=times * protocol.queries)


def applies(study: Study, entry: Entry, protocol: Protocol) -> bool:
    is_possible = entry.method != "transmatch" or protocol.unlabeled > 0
    parts = filter(None, (entry, entry.minus))
    return is_possible and all(episode_count(study, part, protocol) for part in parts)


def measurements(study: Study) -> list[tuple[Entry, Protocol]]:
    """Each one once, those that need no training first."""
    wanted = [
        (entry._replace(minus=None), protocol)
        for sheet in sheets(study)
        for row in sheet.rows.values()
        for entry in filter(None, (row, row.minus))
        for protocol in sheet.columns.values()
        if applies(study, entry, protocol)
    ]
    return sorted(
        dict.fromkeys(wanted),
        key=lambda cell: cell[0].transfer or cell[0].method in FINE_TUNERS,
    )
