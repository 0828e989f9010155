"""Every fenced block of the manual is claimed by a test, and every shell and TOML block parses.

A shell block that no test in this folder runs needs a compiler, a package index, a service manager,
a container engine or a remote host, or is a recipe whose client ../clients tests. tests/manual
still gives its `entraclawctl` lines to the real parser, and each TOML sample to the daemon.
tests/manual/keys.rs runs the recipes of docs/keys.md.
"""

import importlib
from pathlib import Path

import tomllib
from blocks import BLOCKS, CLAIMED, blocks_in, covers, in_language

NOT_RUN_HERE = {
    "README.md#Give an agent its tokens rust,no_run": "a doctest of the sandbox crate compiles it",
    "docs/architecture.md#Architecture text": "it is a drawing",
}


def test_every_block_is_covered():
    # A module makes its claims on import, and pytest may have been asked for this one alone.
    for path in Path(__file__).parent.glob("test_*.py"):
        importlib.import_module(path.stem)
    uncovered = [
        f"{block.page}:{block.line}: {name}"
        for name, block in BLOCKS.items()
        if name not in CLAIMED and name not in NOT_RUN_HERE
    ]
    assert not uncovered, "name each block's language, and add a test that `covers` it"
    assert NOT_RUN_HERE.keys() <= BLOCKS.keys()


def test_no_form_of_block_is_overlooked():
    page = "# A\n```py\n# no heading\n```\n~~~py\n~~~\n## `B`\n1. Run\n   ````\n   ```\n   ````\n"
    assert [(block.name, block.line, block.text) for block in blocks_in("p", page)] == [
        ("p#A py", 2, "# no heading\n"),
        ("p#A py 2", 5, ""),
        ("p#B ", 9, "```\n"),
    ]


@covers(*in_language("sh"))
def test_shell_parses(block, home):
    ran = home.run("bash", "-n", stdin=block.text.replace("<GUID>", "GUID"))
    assert (ran.code, ran.stderr) == (0, "")


@covers(*in_language("toml"))
def test_toml_parses(block):
    assert tomllib.loads(block.text)
