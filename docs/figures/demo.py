"""Draws the README's figure from the results of `make demo`."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import syndemic as sy
from syndemic._model.glossary import speaking_of

results = sy.load(sys.argv[1] if len(sys.argv) > 1 else "results/demo/results.nc")
figure = Figure((9, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
with speaking_of(sy.models.get("silva2015")):
    sy.plot.bands(results["bands"], "tb_prevalence", ax=left)
    sy.sensitivity.plot.over_time(results["sobol"], "tb_prevalence", ax=right)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
