"""Fixtures for every folder here. Start the tests with ./run, which installs their packages."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

pytest.register_assert_rewrite("support")

from certificates import Openssl  # noqa: E402
from support import HERE, TARGET, Home, Ran, Sandbox, scratch_home, serve  # noqa: E402


@pytest.fixture
def home() -> Iterator[Home]:
    with scratch_home() as made:
        yield made


@pytest.fixture
def sandbox(home: Home) -> Iterator[Sandbox]:
    """A tenant that approves every sign-in, with `home` written to point at it."""
    with serve(home) as tenant:
        yield tenant


@pytest.fixture
def signed_in(home: Home, sandbox: Sandbox) -> Home:
    """The home once Ana has signed in, with the sandbox's counters at zero."""
    home.ctl("login", "--device-code").ok()
    sandbox.control("reset-journal")
    return home


@pytest.fixture
def ctl(home: Home) -> Callable[..., Ran]:
    """Runs entraclawctl in `home`."""
    return home.ctl


@pytest.fixture
def node_modules(request: pytest.FixtureRequest) -> Path:
    """Where the packages of the nearest package.json at or above the test's file are."""
    folder = next(path for path in request.path.parents if (path / "package.json").is_file())
    installed = TARGET / "interop" / "node" / folder.relative_to(HERE) / "node_modules"
    assert installed.is_dir(), f"{installed} is missing; start the tests with {HERE / 'run'}"
    return installed


@pytest.fixture
def node_script(
    request: pytest.FixtureRequest, node_modules: Path, tmp_path: Path
) -> Callable[[str], Path]:
    """Copies a script from beside the test's file to where its imports resolve."""
    # ES modules ignore NODE_PATH.
    (tmp_path / "node_modules").symlink_to(node_modules)
    return lambda name: Path(shutil.copy(request.path.parent / name, tmp_path))


@pytest.fixture(scope="session")
def openssl(tmp_path_factory: pytest.TempPathFactory) -> Openssl:
    return Openssl(tmp_path_factory.mktemp("openssl"))
