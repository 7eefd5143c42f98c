"""Draws the flow diagram of the manual's country model."""

from pathlib import Path

import syndemic as sy
from syndemic.experiments.examples.country import model

if __name__ == "__main__":
    sy.plot.flows(model).savefig(Path(__file__).with_name("country_flows.png"), dpi=80)
