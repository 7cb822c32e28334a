"""ROC curves, and Pd against SNR, with γ matched and mismatched."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

import jaxdet
from experiments.paper.detection import ASSUMED, BLOCKS, ROC_SNRS, Sweeps, blocks_label, sweeps
from experiments.paper.output import DASHES, bootstrap, interval, panels, save, table
from experiments.paper.setting import PF, SNR, Job
from jaxdet.plots import colour, plot_pd, plot_roc

BLOCKS_PF = 0.05  # the sweeps with many blocks have few noise trials
OTHER_PFS = (0.001, 0.1)


def _title(case: str) -> str:
    return f"assumed γ = {ASSUMED[case].gamma:.0e}, {case}"


def _one_legend(figure: Figure, last: Axes, more: list) -> None:
    """Replace the panels' legends, which are all alike, by one below them."""
    legend = last.get_legend()
    handles = [*legend.legend_handles, *more]
    labels = [*(text.get_text() for text in legend.get_texts()), *(m.get_label() for m in more)]
    for ax in figure.axes:
        ax.get_legend().remove()
        ax.label_outer()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, fontsize="small")


def _plot_rocs(job: Job, cases: dict[str, Sweeps]) -> None:
    figure, axes = panels(2, 3, 7, sharex=True, sharey=True)
    for row, (case, found) in zip(axes, cases.items(), strict=True):
        for ax, snr in zip(row, ROC_SNRS, strict=True):
            plot_roc(found.ours, snr, ax=ax)
            for patch in ax.patches:  # both sweeps shade the same unreliable Pf
                patch.remove()
            plot_roc(found.published, snr, ax=ax)
            more = []
            for n in BLOCKS[1:]:
                pf, pd = found.blocks.roc(blocks_label(n), snr)
                counted = pf >= 5 / found.blocks.null_trials
                style = {"color": colour("rjmcmc-paper"), "linestyle": DASHES[n]}
                more += ax.plot(pf[counted], pd[counted], label=blocks_label(n), **style)
            ax.set_title(f"SNR {snr}\n{_title(case)}", fontsize="medium")
            ax.set_xlim(1 / cases["matched"].published.null_trials, 1)
    _one_legend(figure, ax, more)
    save(figure, job, "roc")


def _plot_pds(job: Job, cases: dict[str, Sweeps]) -> None:
    figure, axes = panels(1, 2, 4.4, sharey=True)
    for ax, (case, found) in zip(axes, cases.items(), strict=True):
        plot_pd(found.ours, PF, ax=ax)
        plot_pd(found.published, PF, ax=ax)
        ax.set_title(f"Pf {PF}; {_title(case)}")
    _one_legend(figure, ax, [])
    save(figure, job, "pd")


def _pd_table(title: str, pf: float, *results: jaxdet.Sweep) -> str:
    cells: dict[str, list[str]] = {}
    for row in (row for result in results for row in result.summary(pf)):
        mark = "" if row.reliable else "*"
        cells.setdefault(row.detector, []).append(interval(row.pd, row.pd_low, row.pd_high) + mark)
    header = (f"Pd at Pf {pf}, {title}", *(f"SNR {snr}" for snr in results[0].snrs))
    return table(header, [(detector, *row) for detector, row in cells.items()])


def _gap_table(title: str, result: jaxdet.Sweep, pfs: tuple[float, ...]) -> str:
    """The paired differences from the sweep's first detector to the others but the oracle."""
    cells: dict[str, list[str]] = {}
    for row in result.differences(pfs):
        if row.detector == result.detectors[0] and row.other != "omniscient":
            gap = interval(row.difference, row.low, row.high, "+.2f") + "*" * (not row.reliable)
            cells.setdefault(f"{row.other}, Pf {row.pf}", []).append(gap)
    header = (f"Pd of {result.detectors[0]}, {title}, less", *(f"SNR {s}" for s in result.snrs))
    return table(header, [(label, *row) for label, row in cells.items()])


def run(job: Job) -> list[str]:
    cases = {case: sweeps(job, case) for case in ASSUMED}
    _plot_rocs(job, cases)
    _plot_pds(job, cases)

    tables = []
    for case, found in cases.items():
        tables += [
            _pd_table(case, PF, found.published, found.ours),
            _gap_table(case, found.published, (PF, *OTHER_PFS)),
            _pd_table(case, BLOCKS_PF, found.blocks),
            _gap_table(case, found.blocks, (BLOCKS_PF,)),
        ]
    rows = []
    for snr in (0, SNR):
        p_signal = special.expit(cases["matched"].published.statistics("rjmcmc-paper", snr))
        rows.append((snr, interval(*bootstrap(np.median, p_signal), ".4f")))
    tables.append(table(("SNR", "median Pr(k = 1) of rjmcmc-paper"), rows))
    return [*tables, "\\* Fewer than ten false alarms fix the threshold."]
