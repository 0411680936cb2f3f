"""These tests cover the check on arrays, and the bound beneath it."""

import numpy as np
import pytest
from scipy.stats import hypergeom

from ptn_jax import AccuracyCheck, InputError
from ptn_jax.certify import forecast
from ptn_jax.certify.bounds import Sample, most_wrong
from ptn_jax.certify.risks import Risks


@pytest.mark.parametrize(("population", "errors"), [(60, 6), (200, 100), (3000, 150)])
def test_the_bound_holds_for_a_user_who_stops_at_the_best_moment(population, errors):
    """Return the exact chance, by carrying along every path that has not yet crossed the truth."""
    chances, crossed = {0: 1.0}, 0.0
    for judged in range(min(population, 120)):
        following = {}
        for wrong, chance in chances.items():
            fails = (errors - wrong) / (population - judged)
            for count, step_chance in ((wrong, 1 - fails), (wrong + 1, fails)):
                following[count] = following.get(count, 0) + chance * step_chance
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


def test_a_correction_becomes_the_label_and_earns_nothing_until_a_restart():
    truth = np.arange(40) % 2
    check = AccuracyCheck(labels := np.where(np.arange(40) < 8, 1 - truth, truth))
    for _ in range(2):  # nor does a second answer count
        check.judge(range(40), truth)
        assert (check.bound, len(check.draw(9))) == (0.8, 0)
    np.testing.assert_array_equal(check.labels, truth)
    check.restart(labels)
    check.judge(rows := check.draw(40), truth[rows])
    assert check.bound == 1


def test_guessing_and_one_key_prove_nothing():
    def highest_bound(labels, answer, seed):
        check, bounds = AccuracyCheck(labels, seed), []
        while len(rows := check.draw(250)):
            check.judge(rows, answer(len(rows)))
            bounds.append(check.bound)
        return max(bounds)

    rng, even, lopsided = np.random.default_rng(99), np.arange(1000) % 5, np.arange(1000) // 970
    guessed = [highest_bound(even, lambda n: rng.integers(5, size=n), seed) for seed in range(40)]
    assert np.mean(np.array(guessed) > 0.2) <= 0.05
    assert highest_bound(lopsided, lambda n: np.zeros(n, int), seed=0) == 0
    check = AccuracyCheck(lopsided, seed=0)
    check.judge(rows := check.draw(130), lopsided[rows])
    assert lopsided[rows].sum() >= 10 and check.bound >= 0.95


def test_judging_every_row_gives_the_share_that_agrees():
    check = AccuracyCheck(list("aaabbb"))
    check.judge(range(6), ["a", "a", "c", None, "b", "b"])
    assert (check.bound, check.labels.tolist()) == (pytest.approx(4 / 6), list("aacbbb"))
    assert check.shares["c"] == (1 / 6, 2 / 6)
    for rows, labels in ([6], ["a"]), ([0.5], ["a"]), ([0], []):
        with pytest.raises(InputError):
            check.judge(rows, labels)


def test_the_forecast_labels_the_doubtful_and_foresees_the_check():
    chances = np.r_[np.full(200, 0.6), np.full(1800, 0.001)]
    work = forecast.with_a_new_check(
        Risks(chances, 0, 0 * chances), np.ones(2000, int), 100, 0.04, labels=5000
    )
    assert 120 < work.to_label < 260
    needed = next(n for n in range(999) if most_wrong(Sample(2000, n, 0), 0.04) <= 100)
    assert needed <= work.to_answer < 2.5 * needed
