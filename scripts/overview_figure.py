"""Draw the README's map: where a movie changes the network of rest, in the SONG study.

Run from the repository's root: python scripts/overview_figure.py
"""

import argparse
import io
from pathlib import Path

from PIL import Image

import brainggm
from brainggm import datasets, plotting

CREDIT = "Data: 8 subjects of Song et al. (2023). Atlas: Schaefer et al. (2018)"


def main() -> None:
    """Fetch, analyse and draw."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, nargs="?", default=Path("docs/images/overview.png"))
    path = parser.parse_args().path
    song = datasets.fetch_song(phases=["rest", "movie"], repeats=True)
    data = {
        subject: {
            phase: [brainggm.read_timeseries(run, t_r=song.t_r) for run in runs]
            for phase, runs in phases.items()
        }
        for subject, phases in song.files.items()
    }
    change = brainggm.change_test(data, reference="rest", target="movie", rng=0)
    figure = plotting.plot_region_map(change, song.atlas).figure
    figure.text(0.99, 0.012, CREDIT, ha="right", size=8, color="0.46")
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=150)
    # A palette makes the file a third of the size.
    picture = Image.open(stream).convert("RGB")
    picture.quantize(256, Image.Quantize.MEDIANCUT, kmeans=3).save(path, optimize=True)


if __name__ == "__main__":
    main()
