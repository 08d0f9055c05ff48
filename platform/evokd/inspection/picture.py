"""A picture of the mean response to each class of event."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from evokd.errors import EvokdError
from evokd.inspection.findings import Run
from evokd.recordings.electrodes import SPELLER_CHANNELS

_N_CHANNELS, _MOST_PEOPLE = 4, 24
_FAVOURITES = {"imagery": ("C3", "Cz", "C4", "Pz")}
_COLOURS = {"target": "#d55e00", "nontarget": "#0072b2", "any": "#555555"}


def draw_responses(runs: Sequence[Run], path: Path) -> None:
    """A row for each of the first people: one person gets eight channels, and several get four each."""
    people: dict[tuple[str, str | None, str], list[Run]] = {}
    for run in runs:
        if run.responses is not None:
            people.setdefault((run.person, run.paradigm, run.unit), []).append(run)
    if not people:
        raise EvokdError("there is nothing to draw: no event has a whole epoch around it")
    shown, lines = list(people.values())[:_MOST_PEOPLE], 2 if len(people) == 1 else 1
    figure = Figure(figsize=(12, 0.5 + 2.3 * lines * len(shown)), layout="constrained")
    left_out = f" (the first {len(shown)} of {len(people)} people)" if len(shown) < len(people) else ""
    figure.suptitle(f"Mean responses, 1 to 20 Hz{left_out}")
    for panel, own in zip(figure.subfigures(len(shown), squeeze=False)[:, 0], shown, strict=True):
        channels = _channels(own)[: lines * _N_CHANNELS]
        panel.suptitle(own[0].person + " (simulated)" * own[0].simulated, x=0.01, ha="left", weight="bold")
        grid = panel.subplots(-(-len(channels) // _N_CHANNELS), min(len(channels), _N_CHANNELS), squeeze=False)
        for axes, channel in zip(grid.flat, channels, strict=False):
            times_s, curves = _curves(own, channel)
            for label, (mean, count) in curves.items():
                name = "".join(letter if letter.isascii() else "?" for letter in label).replace("$", r"\$")
                axes.plot(times_s, mean, color=_COLOURS.get(label), label=f" {name} ({count})")
            axes.axvline(0, color="0.7", linewidth=0.8)
            axes.set_title(channel, fontsize=10, parse_math=False)
            axes.spines[["top", "right"]].set_visible(False)
        for axes in grid.flat[len(channels) :]:
            axes.set_axis_off()
        grid[0, 0].set_ylabel("µV" if own[0].unit == "uV" else own[0].unit)
        grid[-1, 0].set_xlabel("Seconds after the event")
        panel.legend(*grid[0, 0].get_legend_handles_labels(), loc="upper right", ncols=6, frameon=False)
    try:
        figure.savefig(path, dpi=100)
    except (OSError, ValueError) as error:
        raise EvokdError(f"cannot write {path}: {error}") from None


def _channels(runs: Sequence[Run]) -> list[str]:
    """The good channels, with those first at which the response is usually largest."""
    have = dict.fromkeys(name for run in runs if run.responses for name in run.responses.channels)
    favourites = _FAVOURITES.get(runs[0].paradigm or "", ("Fz", "Cz", "Pz", "PO7", *SPELLER_CHANNELS))
    return list(dict.fromkeys([*(name for name in favourites if name in have), *have]))


def _curves(runs: Sequence[Run], channel: str) -> tuple[np.ndarray, dict[str, tuple[np.ndarray, int]]]:
    """The times, and each class's mean over the runs in which `channel` is good, with its number of epochs."""
    found = [run.responses for run in runs if run.responses and channel in run.responses.channels]
    curves = {}
    for label in sorted({label for responses in found for label in responses.means}):
        pairs = [(r.means[label][r.channels.index(channel)], r.counts[label]) for r in found if label in r.means]
        means, counts = zip(*pairs, strict=True)
        curves[label] = np.average(means, axis=0, weights=counts), sum(counts)
    return found[0].times_s, curves
