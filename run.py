"""Set brainggm up in .venv and run it, with nothing installed but Python 3.11 or later.

python run.py demo OUT     any brainggm command
python run.py test         the tests, on several cores; further arguments go to pytest, such as
                           -n0 for one process
"""

import hashlib
import os
import platform
import re
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def set_up(extras: str) -> None:
    """Install the project with these extras, unless this pyproject.toml already was."""
    project = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = ENVIRONMENT / f"installed{extras}.txt"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == project:
        return
    print(f"Installing brainggm into {ENVIRONMENT}; this takes a minute or two, once.", flush=True)
    try:
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(
            f"{ENVIRONMENT} could not be made: {error}\nThat needs a writable folder and "
            "Python's venv module (python3-venv on Debian and Ubuntu)."
        )
    # An older wheel is better than a newer release that would need a compiler.
    install = [PYTHON, "-m", "pip", "install", "-q", "--prefer-binary", "-e", f".{extras}"]
    done = subprocess.run(install, cwd=ROOT, capture_output=True, text=True, errors="replace")
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\nSet-up failed. {explain_failure(done.stderr)}")
    stamp.write_text(project)


def explain_failure(log: str) -> str:
    """Name the cause that pip's log shows, and the remedy."""
    if re.search("No space left|quota exceeded", log):
        return "The disk is full: make room, or set TMPDIR to a folder that has some."
    if re.search("ConnectionError|ConnectTimeout|ReadTimeout|ProxyError|SSLError", log):
        return "pip could not reach the package index: check the network and any proxy."
    if re.search("No matching distribution|[Ff]ailed (building|to build)|subprocess-exited", log):
        return (
            f"A dependency has no wheel for Python {platform.python_version()} on "
            f"{platform.system()} {platform.machine()}. Delete .venv and use Python 3.13, which "
            "has them all on Linux, macOS and Windows."
        )
    return "pip's own message is above."


def in_parallel() -> list[str]:
    """Give pytest a process per core, up to four: each needs its own memory and fixtures."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # A file's tests share fixtures. In their own order, the slow files start first.
    return ["-n", str(min(cores or 1, 4)), "--dist=loadfile", "--no-loadscope-reorder"]


def main() -> int:
    """Run the tests or a brainggm command, and return its exit code."""
    if sys.version_info < (3, 11):  # noqa: UP036  (this file runs before any check by pip)
        sys.exit(f"brainggm needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    arguments = sys.argv[1:]
    if arguments[:1] == ["test"]:
        set_up("[test]")
        return subprocess.call([PYTHON, "-m", "pytest", *in_parallel(), *arguments[1:]], cwd=ROOT)
    set_up("")
    return subprocess.call([PYTHON, "-m", "brainggm", *arguments])


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
