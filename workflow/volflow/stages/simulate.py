"""Write the simulated market as ordinary CSV files."""

from pathlib import Path

from volflow.layout import Layout
from volflow.simulate.market import simulate_market, write_market


def run(results: Layout, folder: Path, seed: int) -> None:
    write_market(simulate_market(seed), folder)
