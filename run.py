"""Set up .venv, then run the demo, the tests or the linters, or build the manual.

Usage: python run.py demo|test|lint|docs [further arguments]
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TASKS = {
    "demo": [["tvecm_bayes", "demo"]],
    "test": [["pytest", "-n", "2", "--dist", "worksteal"]],
    "lint": [
        ["ruff", "check", "."],
        ["ruff", "format", "--check", "."],
        ["mypy"],
        ["lint-imports"],
    ],
    "docs": [["mkdocs", "build", "--strict"]],
}


def recent_python() -> str:
    """Return a Python of version 3.12 or later: this one, or one on the PATH."""
    check = "import sys; sys.exit(sys.version_info < (3, 12))"
    for name in (sys.executable, "python3.12", "python3.13", "python3.14"):
        found = shutil.which(name)
        if found and not subprocess.call([found, "-c", check], cwd=ROOT, stderr=subprocess.DEVNULL):
            return found
    sys.exit("tvecm_bayes needs Python 3.12 or later. Install it, then run this command again.")


def install() -> None:
    """Install the project, unless .venv already matches its requirements."""
    requirements = b"".join((ROOT / n).read_bytes() for n in ("pyproject.toml", "constraints.txt"))
    wanted = hashlib.sha256(requirements + os.fsencode(ROOT)).hexdigest()
    stamp = ENVIRONMENT / "installed"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print("Installing into .venv; this takes a minute or two, once.", flush=True)
    subprocess.check_call([recent_python(), "-m", "venv", str(ENVIRONMENT)], cwd=ROOT)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "-c", "constraints.txt"]
    subprocess.check_call([*pip, "--editable", ".[dev]"], cwd=ROOT)
    stamp.write_text(wanted)


def main() -> int:
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    install()
    for name, *arguments in TASKS[sys.argv[1]]:
        # import-linter has a program, and no module to run.
        start = [str(PYTHON.with_name(name))] if "-" in name else [str(PYTHON), "-m", name]
        status = subprocess.call([*start, *arguments, *sys.argv[2:]], cwd=ROOT)
        if status:
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main())
