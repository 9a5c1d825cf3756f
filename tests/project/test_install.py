"""The package as a user installs it, away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
pytestmark = pytest.mark.slow


@pytest.fixture
def python(tmp_path):
    def run(*arguments, **environment):
        options = {"cwd": tmp_path, "env": os.environ | environment, "text": True}
        return subprocess.check_output([sys.executable, *map(str, arguments)], **options)

    return run


def install(python, source, folder):
    """Install without dependencies, and return the environment in which that copy is imported."""
    options = ["--no-deps", "--no-build-isolation", "--no-compile", "--no-cache-dir"]
    python("-m", "pip", "install", *options, "--target", folder, source)
    own = {"PYTHONPATH": str(folder), "XDG_CACHE_HOME": str(folder.with_name("cache"))}
    assert str(folder) in python("-c", "import tvecm_bayes; print(tvecm_bayes.__file__)", **own)
    return own


def package_files(folder):
    paths = (path.relative_to(folder) for path in folder.glob("tvecm_bayes/**/[!.]*.*"))
    return {path for path in paths if "__pycache__" not in path.parts}


def test_the_wheel_runs_the_demo_from_a_read_only_folder(python, tmp_path):
    installed = tmp_path / "installed"
    python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    own = install(python, wheel, installed)
    assert package_files(installed) == package_files(ROOT)
    for package in installed.rglob("__init__.py"):
        # Permissions do not bind an administrator, but a file in the cache's place does.
        package.with_name("__pycache__").touch()
    shown = python(installed / "bin/tvecm", "demo", **own)
    assert "Is there a band between Brent and WTI?" in shown
    assert (tmp_path / "tvecm-results/report.html").exists()


def test_an_install_from_a_git_url_is_whole_and_fits_a_file(python, tmp_path, oil):
    # A repository of its own, so that changes not yet committed are tested too.
    repository, installed = tmp_path / "project.git", tmp_path / "installed"
    subprocess.check_call(["git", "init", "--quiet", "--bare", repository])
    git = ["git", f"--git-dir={repository}", f"--work-tree={ROOT}"]
    git += ["-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    subprocess.check_call([*git, "add", "--all"], cwd=ROOT)
    subprocess.check_call([*git, "commit", "--quiet", "--message", "The checkout"], cwd=ROOT)

    own = install(python, f"git+{repository.as_uri()}", installed)
    assert package_files(installed) == package_files(ROOT)
    oil.to_csv(tmp_path / "oil.csv")
    line = "fit oil.csv --model vecm --errors normal --log"
    assert "half-life" in python(installed / "bin/tvecm", *line.split(), **own)
    assert "data:image/png" in (tmp_path / "tvecm-results/report.html").read_text(encoding="utf-8")
