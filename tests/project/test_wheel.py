import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.slow
def test_the_wheel_runs_the_demo_from_a_read_only_folder(tmp_path):
    def run(*arguments, **environment):
        options = {"cwd": tmp_path, "env": os.environ | environment, "text": True}
        return subprocess.check_output([sys.executable, *map(str, arguments)], **options)

    installed = tmp_path / "installed"
    run("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    run("-m", "pip", "install", "--no-deps", "--no-compile", "--target", installed, wheel)
    assert (installed / "tvecm_bayes/py.typed").exists()
    for package in installed.rglob("__init__.py"):
        # Permissions do not bind an administrator, but a file in the cache's place does.
        package.with_name("__pycache__").touch()
    own = {"PYTHONPATH": str(installed), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert str(installed) in run("-c", "import tvecm_bayes; print(tvecm_bayes.__file__)", **own)
    assert "Is there a band between Brent and WTI?" in run(installed / "bin/tvecm", "demo", **own)
    assert (tmp_path / "tvecm-results/report.html").exists()
