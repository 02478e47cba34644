"""Run a script or the tests in this checkout's own environment, which is set up when needed.

    python3 scripts/run.py problems/cooks_membrane.py [its options]
    python3 scripts/run.py test [pytest's options]

The environment is .venv. CEFEM_PYTHON names a ready one to use instead, such as Firedrake's.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
OLDEST_PYTHON = (3, 11)


def environment(with_tools: bool) -> Path:
    """The Python of .venv, with all that the present pyproject.toml asks for."""
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"cefem needs Python 3.11 or later, but this is {sys.version.split()[0]}")
    folder = ROOT / ".venv"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists() or not python.with_stem("pip").exists():
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    wanted = (ROOT / "pyproject.toml").read_bytes()
    installed = folder / ("installed-dev.toml" if with_tools else "installed.toml")
    if not installed.exists() or installed.read_bytes() != wanted:
        print(f"Installing into {folder} ...", flush=True)
        package = ".[dev]" if with_tools else "."
        if subprocess.call([python, "-m", "pip", "install", "-q", "-e", package], cwd=ROOT):
            sys.exit("The installation failed; pip's message is above.")
        installed.write_bytes(wanted)
    return python


def main(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help"):
        print(__doc__)
        return 0 if arguments else 2
    is_test = arguments[0] == "test"
    python = os.environ.get("CEFEM_PYTHON") or environment(with_tools=is_test)
    if not is_test:
        return subprocess.call([python, *arguments])
    # Programs that the tests start must use this checkout too, each on one thread.
    variables = os.environ | {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"}
    command = [python, "-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4", *arguments[1:]]
    return subprocess.call(command, cwd=ROOT, env=variables)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
