"""The tables, on made-up statistics whose answers are known in closed form."""

import csv
import math

import numpy as np
import pytest
from scipy import stats
from sweeping import made_up_sweep

from jaxdet import InputError

PF = 0.02
THRESHOLD = stats.norm.isf(PF)
REPEATS = 400
LEAST_COVERAGE = 0.95 - 3 * math.sqrt(0.95 * 0.05 / REPEATS)


def gaussian_sweep(rng, n_noise, n_signal, snrs, gains=(1.0,), correlation=0.0):
    """Each detector's statistic is a unit normal, moved by its gain times the SNR."""

    def normals(n):
        shared, own = rng.normal(size=(n, 1)), rng.normal(size=(n, len(gains)))
        return math.sqrt(correlation) * shared + math.sqrt(1 - correlation) * own

    signal = normals(n_signal)
    return made_up_sweep(normals(n_noise), {snr: signal + snr * np.array(gains) for snr in snrs})


def test_intervals_cover_pd_where_a_binomial_interval_does_not():
    rng, truth = np.random.default_rng(0), stats.norm.sf(THRESHOLD - 2)
    rows = [gaussian_sweep(rng, 1000, 2000, [2]).summary(PF)[0] for _ in range(REPEATS)]
    pd, low, high = np.transpose([(row.pd, row.pd_low, row.pd_high) for row in rows])
    assert np.mean((low <= truth) & (truth <= high)) >= LEAST_COVERAGE
    assert np.mean(high - low) < 1.25 * 2 * 1.96 * pd.std()
    assert np.mean(np.abs(pd - truth) <= 1.96 * np.sqrt(pd * (1 - pd) / 2000)) < 0.6


@pytest.mark.parametrize("correlation", [0.0, 0.98])
def test_paired_differences_cover_the_truth_and_are_no_wider_than_they_must_be(correlation):
    rng = np.random.default_rng(1)
    truth = stats.norm.sf(THRESHOLD - 2) - stats.norm.sf(THRESHOLD - 1.8)
    rows = [
        gaussian_sweep(rng, 3000, 1000, [2], (1, 0.9), correlation).differences(PF)[0]
        for _ in range(REPEATS)
    ]
    gap, low, high = np.transpose([(row.difference, row.low, row.high) for row in rows])
    assert np.mean((low <= truth) & (truth <= high)) >= LEAST_COVERAGE
    assert np.mean(high - low) < 1.35 * 2 * 1.96 * gap.std()


def test_the_snr_for_a_pd_is_covered():
    rng, truth = np.random.default_rng(2), THRESHOLD + stats.norm.ppf(0.9)
    rows = [
        gaussian_sweep(rng, 2000, 500, [2, 3, 4, 5]).sensitivity(0.9, PF)[0] for _ in range(REPEATS)
    ]
    snr, low, high = np.transpose([(row.snr, row.snr_low, row.snr_high) for row in rows])
    assert np.mean((low <= truth) & (truth <= high)) >= LEAST_COVERAGE
    assert abs(snr.mean() - truth) < 0.25 * snr.std()


def test_an_snr_outside_the_sweep_is_bounded_and_not_guessed():
    rng = np.random.default_rng(3)
    weak = gaussian_sweep(rng, 2000, 500, [0.5, 1]).sensitivity(0.9, PF)[0]
    loud = gaussian_sweep(rng, 2000, 500, [8, 9]).sensitivity(0.9, PF)[0]
    np.testing.assert_equal(weak[3:6], (math.nan, 1, math.inf))
    np.testing.assert_equal(loud[3:6], (math.nan, 0, 8))


def test_a_constant_statistic_detects_no_better_than_chance():
    result = made_up_sweep(np.ones((2000, 1)), {1: np.ones((100, 1))})
    assert result.summary(PF)[0].pd == pytest.approx(PF)
    assert result.performance()[0].auc == 0.5


def test_a_saturated_statistic_shares_out_its_ties():
    noise, signal = (np.arange(1000)[:, None] < n for n in (100, 800))
    result = made_up_sweep(1.0 * noise, {1: 1.0 * signal})
    assert result.summary(0.05)[0].pd == pytest.approx(0.8 * 0.05 / 0.1, abs=0.005)


def test_auc_and_roc_agree_with_mann_and_whitney_under_ties():
    rng = np.random.default_rng(4)
    noise, signal = rng.poisson(3, (500, 1)) * 1.0, rng.poisson(5, (300, 1)) * 1.0
    result = made_up_sweep(noise, {1: signal})
    expected = stats.mannwhitneyu(signal, noise).statistic[0] / (500 * 300)
    pf, pd = result.roc("d0", 1)
    assert result.performance()[0].auc == pytest.approx(expected)
    assert np.trapezoid(pd, pf) == pytest.approx(expected)


def test_a_pf_beyond_the_trials_is_marked_or_refused(tmp_path):
    result = gaussian_sweep(np.random.default_rng(5), 200, 50, [3])
    assert [row.reliable for row in result.summary([0.05, 0.01])] == [True, False]
    with pytest.raises(InputError, match=r"Pf 0\.001 cannot be measured with 200"):
        result.summary(0.001)
    result.write_tables(tmp_path)
    assert "Pf 0.01 is not reliable" in (tmp_path / "summary-notes.txt").read_text()
    gaussian_sweep(np.random.default_rng(5), 1000, 50, [3]).write_tables(tmp_path)
    assert not (tmp_path / "summary-notes.txt").exists()


def test_nan_is_no_detection_and_is_reported():
    signal = np.where(np.arange(100)[:, None] < 30, np.nan, 9.0)
    result = made_up_sweep(np.linspace(0, 1, 1000)[:, None], {1: signal})
    assert result.summary()[0].pd == pytest.approx(0.7)
    assert "d0 gave NaN on 30 trials" in repr(result)


def test_the_summary_has_its_columns_and_a_label_stays_text(tmp_path):
    noise = np.linspace(0, 1, 1000)[:, None]
    made_up_sweep(noise, {0.15: noise + 1}, ['=SUM(1,"2")']).write_tables(tmp_path)
    header, *rows = csv.reader((tmp_path / "summary.csv").read_text().splitlines())
    assert ",".join(header) == "detector,snr,pf,pd,pd_low,pd_high,trials"
    assert [row[:3] for row in rows] == [['\'=SUM(1,"2")', "0.15", pf] for pf in ("0.1", "0.01")]
