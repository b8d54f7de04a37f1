"""Size limits, checked before anything large is allocated."""

from pathlib import Path

import psutil

from brainggm.exceptions import LimitError

MAX_REGIONS = 20_000
MAX_FRAMES = 1_000_000
MAX_VOXELS = 512**3
# A cohort works on every pair of regions. Beyond both of these that takes hours, to measure noise.
MAX_PAIRED_REGIONS = 5_000
MAX_REGIONS_PER_FRAME = 100

_SMALL_JOB_BYTES = 2**26


def check_size(source: str, *, n_frames: int = 0, n_regions: int = 0, n_voxels: int = 0) -> None:
    """Refuse a size beyond the stated limits."""
    for count, limit, unit in (
        (n_frames, MAX_FRAMES, "frames"),
        (n_regions, MAX_REGIONS, "regions"),
        (n_voxels, MAX_VOXELS, "voxels per volume"),
    ):
        if count > limit:
            raise LimitError(
                f"{source} has {count:,} {unit}, above the limit of {limit:,}. Check that it is "
                "intact and laid out as time x regions, or reduce it."
            )


def check_pairs(source: str, n_frames: int, n_regions: int) -> None:
    """Refuse to correlate very many regions over very few frames."""
    if n_regions > max(MAX_PAIRED_REGIONS, MAX_REGIONS_PER_FRAME * n_frames):
        raise LimitError(
            f"{source} has {n_regions:,} regions for {n_frames:,} frames. With more than "
            f"{MAX_PAIRED_REGIONS:,} regions, the limit is {MAX_REGIONS_PER_FRAME} to a frame. "
            "Check that it is laid out as time x regions, or average it over an atlas."
        )


def memory_budget() -> int:
    """Return the bytes this process may hold: the machine's, or its job's or container's."""
    budgets = [psutil.virtual_memory().total]
    for path in _cgroup_limit_files():
        try:
            budgets.append(int(path.read_text()))
        except (OSError, ValueError):  # No such controller, or "max".
            continue
    return min(budgets)


def check_memory(job: str, n_bytes: float, remedy: str = "Use fewer regions or frames") -> None:
    """Refuse a job that cannot fit in memory."""
    if n_bytes > _SMALL_JOB_BYTES and n_bytes > (budget := memory_budget()):
        raise LimitError(
            f"{job} needs about {n_bytes / 1e9:.1f} GB of memory, and this process can have "
            f"{budget / 1e9:.1f} GB. {remedy}, or run it with more memory."
        )


def _cgroup_limit_files() -> list[Path]:
    """List the limit files of this process's control group and its ancestors, v1 and v2."""
    try:
        entries = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    files = []
    for entry in entries:
        _, controllers, group = entry.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            relative = Path(group.lstrip("/"))
            root = Path("/sys/fs/cgroup", controllers)
            files += [root / folder / name for folder in (relative, *relative.parents)]
    return files
