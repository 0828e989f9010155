"""Fixtures for running the manual as its reader would."""

import os
import sys
from pathlib import Path

import pytest
from blocks import BLOCKS

from support import BIN, REPO


@pytest.fixture
def block(request):
    assert request.param in BLOCKS, "the manual no longer has this block"
    return BLOCKS[request.param]


@pytest.fixture
def home(home):
    """A reader's machine: the home is also `~/.entraclaw`, and `python` has the client."""
    (home.scratch / ".entraclaw").symlink_to(home.path)
    home.env.update(
        PATH=os.pathsep.join([str(BIN), str(Path(sys.executable).parent), os.environ["PATH"]]),
        PYTHONPATH=f"{REPO / 'client/python/src'}{os.pathsep}{Path(__file__).parent}",
        PYTHONDONTWRITEBYTECODE="1",
    )
    return home
