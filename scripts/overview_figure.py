"""Draw the figures of the README and the worked study: a film against rest, in the SONG study.

Run from the repository's root: python scripts/overview_figure.py
"""

import argparse
import io
from pathlib import Path

from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

import brainggm
from brainggm import datasets, plotting

CREDIT = "Data: 8 subjects of Song et al. (2023). Atlas: Schaefer et al. (2018)"


def main() -> None:
    """Fetch, analyse and draw."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path("docs/images"))
    folder = parser.parse_args().folder
    song = datasets.fetch_song(phases=["rest", "movie"], repeats=True)
    data = {
        subject: {
            phase: [brainggm.read_timeseries(run, t_r=song.t_r) for run in runs]
            for phase, runs in phases.items()
        }
        for subject, phases in song.files.items()
    }
    change = brainggm.change_test(data, reference="rest", target="movie", rng=0)
    save(plotting.plot_region_map(change, song.atlas).figure, folder / "overview.png")
    graph = brainggm.cohort_graph({subject: phases["movie"] for subject, phases in data.items()})
    figure, axes = pyplot.subplots(
        1, 2, figsize=(11, 4.2), width_ratios=(1, 1.6), layout="constrained"
    )
    plotting.plot_circle(graph, song.atlas, ax=axes[0])
    plotting.plot_connectome(graph, song.atlas, title="", ax=axes[1])
    save(figure, folder / "graph.png")
    (partners,) = plotting.plot_region_partners(change, song.atlas, regions=1)
    save(partners.figure, folder / "partners.png")
    save(plotting.plot_synchrony(change, song.atlas)[0].figure, folder / "synchrony.png")


def save(figure: Figure, path: Path) -> None:
    """Credit the data, and write a small file."""
    figure.text(0.99, 0.012, CREDIT, ha="right", size=8, color="0.46")
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=150)
    # A palette makes the file a third of the size.
    picture = Image.open(stream).convert("RGB")
    picture.quantize(256, Image.Quantize.MEDIANCUT, kmeans=3).save(path, optimize=True)


if __name__ == "__main__":
    main()
