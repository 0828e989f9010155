import os
import threading

import pytest
from entraclaw_client import Client, TokenSource

from support import token_reply

# Python warns of what these tests set out to do.
pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")


def fork(check):
    if pid := os.fork():
        return pid
    passed = False
    try:
        passed = check()
    finally:
        os._exit(0 if passed else 1)


def passed(pid):
    return os.waitpid(pid, 0)[1] == 0


def test_parent_and_children_never_read_each_others_tokens(tenant):
    client = Client()
    scopes = [f"api://resource-{number}/.default" for number in range(5)]
    expected = {scope: client.token(scope).access_token for scope in scopes}

    def asker(scope):
        return lambda: all(client.token(scope).access_token == expected[scope] for _ in range(200))

    children = [fork(asker(scope)) for scope in scopes[1:]]
    assert asker(scopes[0])()
    assert [passed(child) for child in children] == [True] * 4


def test_a_child_opens_its_own_connection_and_leaves_the_parents_open(stand_in):
    client = stand_in.client()
    client.token("a")
    assert passed(fork(lambda: client.token("a")))
    client.token("a")
    assert stand_in.connections == 2


def test_a_fork_while_another_thread_waits_for_a_token(stand_in):
    source = TokenSource(stand_in.client(), "a")
    arrived, forked = threading.Event(), threading.Event()

    def hold(connection):
        stand_in.answer = token_reply("the child's")
        arrived.set()
        forked.wait()
        connection.sendall(token_reply())

    stand_in.answer = hold
    waiter = threading.Thread(target=source.token)
    waiter.start()
    arrived.wait()
    try:
        assert passed(fork(lambda: source.token().access_token == "the child's"))
    finally:
        forked.set()
        waiter.join()
