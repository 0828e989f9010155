"""What a reader does with a block: run it, or save it as their config."""

import re

import tomllib
from blocks import BLOCKS


def shell(home, script, **env):
    """The lines that a script prints. Any command that fails fails the test."""
    return home.run("bash", "-euo", "pipefail", "-c", script, env=env).ok().splitlines()


def python(home, block, then="", under=()):
    """Runs a block in a new process, and `then` after it, to show what the block made."""
    (home.scratch / "snippet.py").write_text(f"{block.text}\n{then}\n", encoding="utf-8")
    return home.run(*under, "python", "snippet.py").ok().strip()


def configure(home, sandbox, name):
    """Makes a TOML sample the home's only apps and agents, with the sandbox's IDs for its own."""
    ids, sample = sandbox.fixtures, BLOCKS[name].text
    real = [ids.client_id, ids.web_id, ids.web_id, ids.blueprint_id, ids.agent_id]
    sample = re.sub(r"([1-5])\1{7}[-1-5]{28}", lambda found: real[int(found[1]) - 1], sample)
    own = tomllib.loads(sample)
    top = tomllib.loads(home.config.read_text().partition("\n[")[0])
    kept = "".join(f'{key} = "{value}"\n' for key, value in top.items() if key not in own)
    home.write("config.toml", kept + sample)
    home.ctl("start").ok()
    home.ctl("reload").ok()
