"""The scripts that set the environment up."""

import importlib.util
import os
import re
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def installer(folder):
    shutil.copytree(ROOT / "scripts/environment", folder)
    specification = importlib.util.spec_from_file_location("install", folder / "install.py")
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def test_clones_share_an_environment_until_its_specification_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    first, second = installer(tmp_path / "first"), installer(tmp_path / "second")
    assert first.location() == second.location()
    assert first.location().is_relative_to(tmp_path / "cache")
    with (tmp_path / "second/requirements.txt").open("a") as file:
        file.write("six==1.16.0\n")
    assert first.location() != second.location()


def test_a_failed_set_up_is_started_afresh(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    install = installer(tmp_path / "clone")
    leftover = install.location() / "bin/python"
    leftover.parent.mkdir(parents=True)
    leftover.touch()
    with pytest.raises(SystemExit, match="start afresh"):
        install.ensure()
    assert not leftover.exists() and not (install.location() / ".complete").exists()


def test_a_step_of_the_set_up_that_dies_in_silence_names_the_signal(tmp_path):
    command = [sys.executable, "-c", "import signal; signal.raise_signal(signal.SIGKILL)"]
    with pytest.raises(SystemExit, match="ended by a signal: Killed"):
        installer(tmp_path / "clone").run(command, dict(os.environ), tmp_path / "log")


def test_an_active_firedrake_is_used_as_it_is_from_any_folder(launch, tmp_path):
    code = "import importlib.util as u, sys; print(sys.prefix, u.find_spec('firedrake_mhd').origin)"
    command = [sys.executable, ROOT / "scripts/with-env", sys.executable, "-c", code]
    result = launch(*command, cwd=tmp_path, env={"XDG_CACHE_HOME": str(tmp_path), "PYTHONPATH": ""})
    assert result.stdout.split() == [sys.prefix, str(ROOT / "firedrake_mhd/__init__.py")]
    assert not (tmp_path / "firedrake-mhd").exists()


def test_the_locks_pin_every_package_and_name_no_host(tmp_path):
    install = installer(tmp_path / "clone")

    def names(*files):
        lines = (line for file in files for line in install.requirements(file))
        return {re.match(r"[\w.-]+", line)[0].lower() for line in lines}

    assert all(re.fullmatch(r"\S+ ==[\w.]+ \w+", x) for x in install.requirements("conda.lock"))
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", x) for x in install.requirements("pip.lock"))
    assert names("conda.txt") <= names("conda.lock")
    assert names("build.txt", "requirements.txt") <= names("conda.lock", "pip.lock")
    pinned = {re.sub(r"\[.*\]", "", line) for line in install.requirements("requirements.txt")}
    assert pinned <= set(install.requirements("pip.lock"))


def test_of_the_settings_for_pip_only_the_sources_reach_the_set_up(tmp_path, monkeypatch):
    settings = tmp_path / "pip.conf"
    settings.write_text(f"[global]\nrequire-virtualenv = 1\n[install]\nfind-links = {tmp_path}\n")
    monkeypatch.delenv("PIP_FIND_LINKS", raising=False)
    given = {
        "CONFIG_FILE": settings,
        "USER": 1,
        "REQUIRE_VIRTUALENV": 1,
        "TARGET": "a",
        "RETRIES": 7,
    }
    for name, value in given.items():
        monkeypatch.setenv(f"PIP_{name}", str(value))
    found = installer(tmp_path / "clone").installer_environment()
    assert (found["PIP_FIND_LINKS"], found["PIP_RETRIES"]) == (str(tmp_path), "7")
    assert found["PIP_CONFIG_FILE"] == os.devnull
    assert not {"PIP_USER", "PIP_REQUIRE_VIRTUALENV", "PIP_TARGET"} & found.keys()


@pytest.mark.parametrize(
    ("platform", "message"),
    [
        (("Darwin", "arm64", ("", "")), "Darwin on arm64"),
        (("Linux", "ppc64le", ("glibc", "2.34")), "Linux on ppc64le"),
        (("Linux", "x86_64", ("musl", "1.2")), "another C library"),
        (("Linux", "x86_64", ("glibc", "2.17")), "glibc 2.17"),
    ],
)
def test_a_platform_that_cannot_run_the_packages_is_named(tmp_path, platform, message):
    install = installer(tmp_path / "clone")
    install.check_platform("Linux", "x86_64", ("glibc", "2.28"))
    with pytest.raises(SystemExit, match=message):
        install.check_platform(*platform)
