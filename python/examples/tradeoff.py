"""Plots state against stretch, for larger and smaller vicinities and for two choices of landmarks.

Usage: tradeoff.py [FILE]. It needs matplotlib, and no privileges.
"""

import sys

from matplotlib import pyplot

import discolab

GRAPH = "powerlaw4096"
FACTORS = (0.5, 1, 2, 3, 4)

figure, charts = pyplot.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for landmarks in ("random", "degree"):
    runs = [discolab.simulate(GRAPH, landmarks=landmarks, vicinity_factor=factor).summary for factor in FACTORS]
    state = [run["state"]["entries"]["mean"] for run in runs]
    for chart, packet in zip(charts, ("first", "later"), strict=True):
        stretch = [run["stretch"][packet]["path"]["mean"] for run in runs]
        chart.plot(state, stretch, marker="o", label=f"--landmarks {landmarks}")
        for factor, entries, mean in zip(FACTORS, state, stretch, strict=True):
            chart.annotate(f"×{factor}", (entries, mean), xytext=(4, 4), textcoords="offset points", fontsize=8)
        chart.margins(0.1)
        chart.set(title=f"{packet.capitalize()} packets", xlabel="entries a node, mean", ylabel="stretch, mean")
charts[0].legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "tradeoff.png", dpi=100)
