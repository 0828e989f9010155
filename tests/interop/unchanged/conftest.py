"""A daemon that knows Graph by its real name, and reaches every name through the test's proxy."""

from __future__ import annotations

import ssl
from collections.abc import Iterator
from pathlib import Path

import pytest
from held import CONFIG, Agent
from internet import GRAPH, SHAREPOINT, Internet, certify, graph, serving

from certificates import Openssl
from support import Home, Sandbox


@pytest.fixture(scope="session")
def tls(openssl: Openssl) -> ssl.SSLContext:
    return certify(openssl)


@pytest.fixture
def internet(
    home: Home, sandbox: Sandbox, openssl: Openssl, tls: ssl.SSLContext
) -> Iterator[Internet]:
    with serving(tls) as proxy:
        proxy.sites[GRAPH] = proxy.sites[SHAREPOINT] = graph(sandbox)
        roots = Path(sandbox.ca_file).read_bytes() + openssl.read("internet-ca.pem")
        home.write("roots.pem", roots)
        home.edit('ca_file = "sandbox-ca.pem"', 'ca_file = "roots.pem"')
        home.edit(f'graph_host = "{sandbox.url}"', f'graph_host = "https://{GRAPH}"')
        home.prepend(f'proxy = "{proxy.url}"\nno_proxy = "127.0.0.1"')
        yield proxy


@pytest.fixture
def agent(home: Home, internet: Internet) -> Agent:
    """Its network is closed, and Ana has signed in. A test may still add to the config."""
    runtime = home.scratch / "runtime"
    runtime.mkdir(mode=0o700)
    home.env["XDG_RUNTIME_DIR"] = str(runtime)
    home.append(CONFIG)
    home.ctl("login", "--device-code").ok()
    return Agent(home)


@pytest.fixture
def inbox(agent: Agent, internet: Internet) -> list[dict[str, str]]:
    """Ana's mail as she sees it herself, which leaves no trace in `internet`."""
    messages = agent.home.ctl("call", "graph", "/v1.0/me/messages").json()["value"]
    assert len(messages) == 3
    internet.requests.clear()
    return messages
