"""The cheapest way to a target: how many doubtful images to label, and how many random to judge."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ptn_jax.labeling.model.bounds import Sample, log_evidence

_RECENT = 200  # answers; earlier ones were about a different model
# A model that has learned from the hardest images is too unsure of the easy ones.
_USUAL_SLOPE, _SLOPE_DEVIATION, _SHIFT_DEVIATION = 1.6, 0.25, 1.5
_LEAST_DOUBT = 1e-3
_TRIED = np.r_[0, np.geomspace(0.002, 1, 31)]  # shares of the open images
_LEARNING = 1.3  # errors that a correction removes, where the model may still learn from it


class Work(NamedTuple):
    to_label: int
    to_judge: int


def error_chances(doubts: np.ndarray, outcomes: list[tuple[float, bool]]) -> np.ndarray:
    """The model's doubts, corrected by a logistic fit to how its recent proposals fared."""

    def design(values: np.ndarray) -> np.ndarray:
        return np.c_[logit(values.clip(_LEAST_DOUBT, 1 - _LEAST_DOUBT)), np.ones(len(values))]

    earlier, were_wrong = np.array(outcomes[-_RECENT:], float).reshape(-1, 2).T
    rows, usual = design(earlier), np.array([_USUAL_SLOPE, 0.0])
    precision, fitted = np.diag([_SLOPE_DEVIATION**-2, _SHIFT_DEVIATION**-2]), usual
    for _ in range(8):  # Newton's steps, kept short so that none overshoots
        chances = expit(rows @ fitted)
        gradient = rows.T @ (were_wrong - chances) - precision @ (fitted - usual)
        step = np.linalg.solve((rows.T * chances * (1 - chances)) @ rows + precision, gradient)
        fitted = fitted + step / max(abs(step).max(), 1)
    return expit(design(doubts) @ fitted)


def cheapest(
    chances: np.ndarray,
    files: np.ndarray,
    allowed: int,
    error_rate: float,
    sample: Sample | None = None,
    found_wrong: int = 0,
) -> Work:
    """For open images with these chances of being wrong, if everything goes as expected.

    With a sample, its check goes on, and `found_wrong` of its labels are known to be wrong. With
    none, a new check starts after the labelling.
    """
    order = np.argsort(-chances * files)
    labelled = np.unique((_TRIED * len(files)).round().astype(int))[:, None]
    errors, images = (chances * files).sum(), len(files) - labelled
    corrected = np.r_[0, (chances * files)[order].cumsum()][labelled]
    open_files = files.sum() - np.r_[0, files[order].cumsum()][labelled]
    if sample is None:
        left = errors * (1 - corrected / max(errors, 1e-9)).clip(0) ** _LEARNING
        population, judged, wrong, total, known = open_files, 0, 0, left, 0 * left
    else:
        (population, judged, wrong), left = sample, errors - corrected
        total, known = found_wrong + errors, found_wrong + corrected
    # For each number labelled, each share of the order that may then be judged.
    evidence = log_evidence(
        errors=np.floor(allowed + known + left * _TRIED + 1),
        population=population,
        judged=judged + (population - judged) * _TRIED,
        wrong=wrong + (total - wrong) * _TRIED,
        alternatives=8,  # a rough figure will do
    )
    passes = (evidence >= -np.log(error_rate)) | (open_files * (1 - _TRIED) <= allowed)
    to_judge = np.where(passes, images * _TRIED, np.inf).min(1)
    best = (labelled[:, 0] + to_judge).argmin()
    return Work(int(labelled[best, 0]), int(np.ceil(to_judge[best])))
