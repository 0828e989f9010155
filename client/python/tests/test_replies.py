"""Replies that the daemon would never send, and connections that break."""

import contextlib
import os
import signal
import traceback

import entraclaw_client as entraclaw
import pytest

from support import failure, reply, token_reply

KINDS = """bad_request login_required interaction_required consent_required invalid_token denied
    blocked misconfigured store_locked throttled unavailable internal"""
OK = b"HTTP/1.1 200 OK\r\n"
HOSTILE = {
    "not http": b"SSH-2.0-s3cret\r\n",
    "no length": OK + b"\r\ns3cret",
    "negative length": OK + b"content-length: -1\r\n\r\ns3cret",
    "huge length": OK + b"content-length: 99999999999999\r\n\r\ns3cret",
    "chunked": OK + b"transfer-encoding: chunked\r\n\r\n6\r\ns3cret\r\n0\r\n\r\n",
    "endless header": OK + b"x: " + b"s3cret" * 50_000,
    "endless headers": OK + b"x: s3cret\r\n" * 1000,
    "endless preludes": b"HTTP/1.1 100 Continue\r\nx: %s\r\n\r\n" % (b"y" * 60_000) * 80,
    "a page": reply(b"<html>s3cret</html>"),
    "a proxy's failure": reply({"error": "s3cret"}, 502),
    "a redirect": reply(b"", 302),
    "not utf-8": reply(b'{"access_token": "s3cret\xff"}'),
    "a list": reply(["s3cret"]),
    "deep nesting": reply(b"[" * 200_000),
    "a missing field": reply({"access_token": "s3cret"}),
    "a null token": token_reply(None),
    "a time as text": token_reply(expires_at="300"),
    "a time as a flag": token_reply(refresh_at=True),
    "an endless time": token_reply(expires_at=float("inf")),
    "scopes as text": token_reply(scopes="s3cret"),
    "a kind as a list": failure(["s3cret"]),
}


@pytest.mark.parametrize("name", HOSTILE)
def test_a_hostile_reply_is_an_error_that_quotes_none_of_it(name, stand_in):
    client = stand_in.client()
    stand_in.answer = HOSTILE[name]
    with pytest.raises(entraclaw.ProtocolError) as caught:
        client.token("a")
    assert caught.value.__context__ is None
    assert "s3cret" not in "".join(traceback.format_exception(caught.type, caught.value, None))
    stand_in.answer = token_reply("next")
    assert client.token("a").access_token == "next"


def test_a_reply_cut_short_is_tried_once_more_and_never_taken_for_whole(stand_in):
    client, whole = stand_in.client(), token_reply()
    stand_in.hangs_up = True
    for length in range(len(whole)):
        stand_in.answer = whole[:length]
        with pytest.raises(entraclaw.UnreachableError, match="hung up"):
            client.token("a")
    assert len(stand_in.requests) == 2 * len(whole)


def test_a_reply_may_come_a_byte_at_a_time(stand_in):
    stand_in.answer = lambda connection: [connection.send(bytes([byte])) for byte in token_reply()]
    assert stand_in.client().token("a").access_token == "s3cret"


def test_silence_ends_and_is_not_tried_again(stand_in, monkeypatch):
    monkeypatch.setattr("entraclaw_client._endpoint.TIMEOUT", 0.05)
    stand_in.answer = b""
    with pytest.raises(entraclaw.UnreachableError, match="did not answer in time"):
        stand_in.client().token("a")
    assert stand_in.connections <= 1


def test_the_reply_to_an_interrupted_call_never_answers_the_next(stand_in):
    def late(connection):
        stand_in.answer = token_reply("second")
        os.kill(os.getpid(), signal.SIGUSR1)
        with contextlib.suppress(OSError):
            connection.recv(1)
            connection.sendall(token_reply("first"))

    client = stand_in.client()
    stand_in.answer = late
    usual = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            client.token("a")
    finally:
        signal.signal(signal.SIGUSR1, usual)
    assert client.token("b").access_token == "second"


@pytest.mark.parametrize("kind", KINDS.split())
def test_each_kind_has_its_class(kind, stand_in):
    stand_in.answer = failure(kind)
    with pytest.raises(getattr(entraclaw, kind.title().replace("_", "") + "Error")) as caught:
        stand_in.client().token("a")
    assert (caught.value.kind, str(caught.value)) == (kind, "no (next: try)")


def test_a_newer_daemon_is_understood(stand_in):
    client = stand_in.client()
    stand_in.answer = token_reply(new=1)
    assert client.token("a").expires_at == 300
    stand_in.answer = failure("quota", new=1)
    with pytest.raises(entraclaw.EntraclawError) as caught:
        client.token("a")
    assert (caught.type, caught.value.kind) == (entraclaw.EntraclawError, "quota")
    assert stand_in.connections == 1


def test_unset_fields_are_left_out_and_an_empty_agent_is_not(stand_in):
    stand_in.client().token("a b")
    # Dropping it would ask for the person's own token.
    stand_in.client().token("a", agent="")
    assert stand_in.requests == [{"scopes": ["a", "b"]}, {"scopes": ["a"], "agent": ""}]


def test_no_repr_holds_a_token(stand_in):
    client = stand_in.client()
    source = entraclaw.TokenSource(client, "a")
    credential = entraclaw.EntraclawCredential(client=client)
    for value in [source.token(), source, credential.get_token(), credential.get_token_info()]:
        assert "s3cret" not in f"{value} {value!r}"
