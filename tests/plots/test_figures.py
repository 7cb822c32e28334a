from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from sweeping import made_up_sweep

import jaxdet
from jaxdet import plots
from jaxdet.plots.style import COLOURS
from jaxdet.sweeps.catalogue import BUILT_IN

LABELS = ["viterbi", r"_$\mine$"]


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def result():
    noise = np.random.default_rng(0).normal(size=(1000, 2))
    return made_up_sweep(noise, {1: noise[:200] + 1, 2: noise[:200] + 2}, LABELS)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_each_detector_has_a_colour_of_its_own():
    labels = [*BUILT_IN, "mine", "yours"]
    assert COLOURS.keys() == BUILT_IN.keys()
    assert len({plots.colour(label, labels) for label in labels}) == len(labels)


def test_the_roc_is_on_a_log_axis_and_labels_stay_text(result, ax):
    assert plots.plot_roc(result, ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert ax.get_xscale() == "log"
    assert legend(ax) == [*LABELS, "SNR 1", "SNR 2"]
    np.testing.assert_array_equal(ax.lines[1].get_data(), result.roc("viterbi", 2))
    assert ax.lines[1].get_color() == COLOURS["viterbi"]


def test_pd_is_drawn_with_its_intervals(result, ax):
    rows = result.summary(0.1)[:2]
    plots.plot_pd(result, 0.1, ax=ax)
    assert list(ax.lines[0].get_ydata()) == [row.pd for row in rows]
    assert list(ax.collections[0].get_segments()[1][:, 1]) == [rows[1].pd_low, rows[1].pd_high]


def test_a_track_that_crosses_the_circles_seam_stays_beside_the_truth(ax):
    truth = np.linspace(-0.02, 0.02, 50)
    track = (truth + 0.001) % 2
    found = SimpleNamespace(
        frequency=track, frequency_low=track - 0.01, frequency_high=track + 0.01
    )
    model = jaxdet.Model(dt=0.5)
    plots.plot_track(found, model, truth=truth, ax=ax)
    plots.plot_track(SimpleNamespace(frequency=track), model, truth=truth, label="viterbi", ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_data(), [np.arange(50) / 2, truth + 0.001])
    assert np.abs(ax.collections[0].get_paths()[0].vertices[:, 1]).max() < 0.04
    assert legend(ax) == ["rjmcmc", "rjmcmc, 90 % band", "truth", "viterbi"]


def test_a_result_with_no_track_is_refused(ax):
    with pytest.raises(jaxdet.InputError, match="frequency"):
        plots.plot_track(SimpleNamespace(statistic=1.0), jaxdet.Model(), ax=ax)
