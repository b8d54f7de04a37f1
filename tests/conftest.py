import gc
import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# The tests run on every core already, and their matrices are small.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
# So "all cores" is one. A test of workers asks for them by number.
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")
# The tests start dozens of processes, each of which would compile the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real fMRI data. Tests that ask for it skip when it is not there."""
    folder = Path(os.environ.get("BRAINGGM_DATA", "")).resolve()
    if not (folder / "expected.json").is_file():
        pytest.skip("real data: set BRAINGGM_DATA to the folder that holds expected.json")
    return folder


def pytest_configure():
    # Tests change directory and start processes, so a relative path would go astray.
    if folder := os.environ.get("BRAINGGM_DATA"):
        os.environ["BRAINGGM_DATA"] = str(Path(folder).resolve())


def pytest_collection_finish():
    # Or every full collection of garbage would go through all the libraries and tests again.
    gc.freeze()


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="count a skipped test as failed")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--fail-on-skip"):
        report.outcome = "failed"
        report.longrepr = f"Skipped, and --fail-on-skip is set: {report.longrepr}"
    return report
