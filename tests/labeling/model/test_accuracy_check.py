"""The check on arrays, and the bound beneath it."""

import numpy as np
import pytest
from scipy.stats import hypergeom

from ptn_jax import AccuracyCheck, InputError
from ptn_jax.labeling.decisions import plants
from ptn_jax.labeling.model import forecast
from ptn_jax.labeling.model.bounds import Sample, most_wrong


@pytest.mark.parametrize(("population", "errors"), [(60, 6), (200, 100), (3000, 150)])
def test_the_bound_holds_for_a_user_who_stops_at_the_best_moment(population, errors):
    """Exactly: the chance of every path that has not yet crossed the truth is carried along."""
    chances, crossed = {0: 1.0}, 0.0
    for judged in range(min(population, 120)):
        following = {}
        for wrong, chance in chances.items():
            fails = (errors - wrong) / (population - judged)
            for count, own in ((wrong, 1 - fails), (wrong + 1, fails)):
                following[count] = following.get(count, 0) + chance * own
        chances = {wrong: chance for wrong, chance in following.items() if chance > 0}
        for wrong in sorted(chances):
            if most_wrong(Sample(population, judged + 1, wrong), 0.05) >= errors:
                break
            crossed += chances.pop(wrong)
    assert 0.002 < crossed <= 0.05


def test_the_bound_is_near_the_one_for_a_fixed_sample_and_ends_at_the_truth():
    fixed = next(k for k in range(10_000) if hypergeom.cdf(10, 10_000, k, 200) < 0.05)
    assert fixed < most_wrong(Sample(10_000, 200, 10), 0.05) < fixed + 250
    assert (most_wrong(Sample(50), 0.05), most_wrong(Sample(50, 50, 5), 0.05)) == (50, 5)


def test_a_judge_who_overlooks_half_completes_hardly_any_run():
    assert sum(0.5 ** plants.needed(run) for run in range(100_000)) < 0.04


def test_restarts_and_sought_out_corrections_keep_the_bound_and_the_shares_true():
    truth, false_bounds, false_shares = np.arange(300) % 3, 0, 0
    labels = np.where(np.arange(300) < 45, 0, truth)
    for seed in range(60):
        check, is_false = AccuracyCheck(labels, seed), False
        for turn in range(9):
            rows = np.arange(turn, turn + 3) if turn % 4 == 2 else check.draw(15)
            check.judge(rows, truth[rows])
            is_false |= check.bound > (check.labels == truth).mean()
            if turn == 3:
                check.restart(labels)
        false_bounds += is_false
        false_shares += sum(not low <= 1 / 3 <= high for low, high in check.shares.values())
        assert check.bound > 0.6
    assert false_bounds <= 3 and false_shares <= 9


def test_judging_every_row_gives_the_truth():
    check = AccuracyCheck(["a", "a", "b", "b"])
    check.judge([0, 1, 2, 3], ["a", "c", None, "b"])
    assert (check.bound, check.labels.tolist(), len(check.draw(9))) == (0.75, list("acbb"), 0)
    for rows, labels in ([4], ["a"]), ([0.5], ["a"]), ([0], []):
        with pytest.raises(InputError):
            check.judge(rows, labels)


def test_the_forecast_labels_the_doubtful_and_foresees_the_check():
    chances = np.r_[np.full(200, 0.6), np.full(1800, 0.001)]
    work = forecast.cheapest(chances, np.ones(2000, int), allowed=100, error_rate=0.04)
    assert 120 < work.to_label < 260
    needed = next(n for n in range(999) if most_wrong(Sample(1800, n, 0), 0.04) <= 100)
    assert needed <= work.to_judge < 2.5 * needed
