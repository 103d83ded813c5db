"""The package works from a wheel, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]


def run(command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def can_build_offline():
    try:
        return int(version("setuptools").partition(".")[0]) >= 77
    except PackageNotFoundError:
        return False


def install_wheel(folder):
    source, target = folder / "source", folder / "site"
    shutil.copytree(ROOT / "skcbp", source / "skcbp", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    isolation = ["--no-build-isolation"] if can_build_offline() else []
    run([*PIP, "wheel", "--no-deps", *isolation, "--wheel-dir", folder, source])
    (wheel,) = folder.glob("*.whl")
    run([*PIP, "install", "--no-deps", "--no-index", "--no-compile", "--target", target, wheel])
    shutil.rmtree(source)
    return target


def test_command_and_quickstart_run_from_an_installed_wheel(tmp_path):
    pytest.importorskip("pip", reason="builds and installs the wheel with pip")
    target = install_wheel(tmp_path)
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}}

    location = run([sys.executable, "-c", "import skcbp; print(skcbp.__file__)"], **away)
    assert Path(location.strip()).is_relative_to(target)

    (tmp_path / "counts.csv").write_text("year,count\n2001,20\n2002,24\n2003,30\n")
    command = shutil.which("skcbp", path=target / "bin")
    report = json.loads(run([command, "fit", "counts.csv", "--json"], **away))
    assert report["forecast"]["times"][0] == 2004

    shutil.copy(ROOT / "examples" / "quickstart.py", tmp_path)
    assert "theta" in run([sys.executable, "quickstart.py"], **away)
