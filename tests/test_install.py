"""The package works away from the checkout, when installed as users install it."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def call(*command, cwd):
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("GIT_", "PYTHONPATH"))
    }
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@pytest.fixture
def project(tmp_path):
    """A copy of what a package is built from, so that changes not yet committed are tested too."""
    copy = tmp_path / "project"
    shutil.copytree(ROOT / "src", copy / "src", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


def wheel(project):
    call(sys.executable, "-m", "build", "--wheel", cwd=project)
    return next((project / "dist").glob("*.whl"))


def git_url(project):
    call("git", "init", cwd=project)
    call("git", "add", ".", cwd=project)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    call("git", *author, "commit", "--no-verify", "--message", "Copy", cwd=project)
    return f"git+{project.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("package", [wheel, git_url])
def test_an_installed_package_runs_the_demonstration(package, project, tmp_path):
    home = tmp_path / "environment"
    venv.create(home, symlinks=True)
    python = home / "bin" / "python"
    call(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        package(project),
        cwd=tmp_path,
    )
    shutil.rmtree(project)
    # Borrow the dependencies. A folder named in a .pth file does not bring its editable installs along.
    packages = Path(
        call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))", cwd=tmp_path)
    )
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    assert Path(call(python, "-c", "import epizoo; print(epizoo.__file__)", cwd=tmp_path)).is_relative_to(
        home
    )
    printed = call(home / "bin" / "epizoo", "run", "scrapie-flock", "--stop", "1", cwd=tmp_path)
    (report,) = tmp_path.glob("results/*/report.html")
    assert str(report.relative_to(tmp_path)) in printed
    assert "By genotype" in report.read_text("utf-8")
