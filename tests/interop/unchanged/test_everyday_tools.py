"""curl, Node's fetch, git and pip reach what a closed agent is allowed, and nothing else."""

import json
import sys
from zipfile import ZipFile

import pytest
from held import MESSAGES, PROGRAMS
from internet import ALLOWED, GRAPH, OTHER, files


@pytest.fixture
def site(agent, internet, tmp_path):
    """A folder that two hosts serve, so that only `allow_hosts` tells them apart."""
    internet.sites[ALLOWED] = internet.sites[OTHER] = files(tmp_path)
    (tmp_path / "hello").write_text("hello")
    yield tmp_path
    assert internet.asked - {GRAPH} == {ALLOWED}
    assert OTHER in agent.refused()


def test_curl(agent, site, inbox, internet):
    curl = [agent.tool("curl"), "--silent", "--show-error", "--fail"]
    assert agent.run(*curl, MESSAGES).json()["value"] == inbox
    assert agent.run(*curl, f"https://{ALLOWED}/hello").ok() == "hello"

    assert "error: 403" in agent.run(*curl, "-XDELETE", f"{MESSAGES}/{inbox[0]['id']}").stderr
    assert "Could not resolve host" in agent.run(*curl, f"https://{OTHER}/hello").stderr
    assert [request.method for request in internet.received(GRAPH)] == ["GET"]


def test_nodes_fetch(agent, site, inbox, internet):
    listed, allowed, deleted, other = agent.run(
        agent.tool("node"),
        PROGRAMS / "fetch.mjs",
        f"GET {MESSAGES}",
        f"GET https://{ALLOWED}/hello",
        f"DELETE {MESSAGES}/{inbox[0]['id']}",
        f"GET https://{OTHER}/hello",
    ).json()
    assert json.loads(listed["body"])["value"] == inbox
    assert allowed == {"status": 200, "body": "hello"}

    assert deleted["status"] == 403
    assert other == {"error": "ENOTFOUND"}
    assert [request.method for request in internet.received(GRAPH)] == ["GET"]


def test_git(agent, site):
    git = agent.tool("git")
    author = ["-c", "user.name=Ana", "-c", "user.email=ana@contoso.example"]
    for step in (["init"], ["add", "hello"], ["commit", "-m", "Greet"], ["update-server-info"]):
        agent.home.run(git, "-C", site, *author, *step).ok()

    agent.run(git, "clone", f"https://{ALLOWED}/.git", "allowed").ok()
    assert (agent.work / "allowed" / "hello").read_text() == "hello"

    other = agent.run(git, "clone", f"https://{OTHER}/.git", "other")
    assert "Could not resolve host" in other.stderr


def test_pip(agent, site):
    index, name = site / "simple" / "greeting", "greeting-1.0-py3-none-any.whl"
    index.mkdir(parents=True)
    (index / "index.html").write_text(f'<!DOCTYPE html><a href="{name}">{name}</a>')
    with ZipFile(index / name, "w") as wheel:
        about = "greeting-1.0.dist-info"
        wheel.writestr("greeting.py", "")
        wheel.writestr(f"{about}/METADATA", "Metadata-Version: 2.1\nName: greeting\nVersion: 1.0\n")
        wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr(f"{about}/RECORD", "")

    def install(host):
        pip = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--retries=0"]
        options = [f"--index-url=https://{host}/simple", f"--target={host}"]
        return agent.run(*pip, "install", *options, "greeting")

    install(ALLOWED).ok()
    assert (agent.work / ALLOWED / "greeting.py").is_file()

    assert "No matching distribution" in install(OTHER).stderr
