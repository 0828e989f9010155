"""Hosts under their real names, behind a proxy on loopback that knows no others."""

from __future__ import annotations

import re
import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

from certificates import Openssl
from support import Sandbox

GRAPH = "graph.microsoft.com"
SHAREPOINT = "contoso-my.sharepoint.com"
OPENAI = "api.openai.com"
GEMINI = "generativelanguage.googleapis.com"
ALLOWED = "allowed.example"
OTHER = "other.example"


@dataclass
class Request:
    host: str
    method: str
    target: str
    headers: Message
    body: bytes


# The status, the content's type and the content, and for a redirect its location.
Reply = tuple[int, str, bytes] | tuple[int, str, bytes, str]
Site = Callable[[Request], Reply]


class Internet(ThreadingHTTPServer):
    """Answers for `sites` itself. `asked` has every host that it was asked for, known or not."""

    def __init__(self, tls: ssl.SSLContext) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.tls = tls
        self.sites: dict[str, Site] = {}
        self.asked: set[str] = set()
        self.requests: list[Request] = []

    def received(self, host: str) -> list[Request]:
        return [request for request in self.requests if request.host == host]


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Internet

    def do_CONNECT(self) -> None:
        self.host = self.path.removesuffix(":443")
        self.server.asked.add(self.host)
        if self.host not in self.server.sites:
            self.send_error(502)
            return
        self.send_response(200)
        self.end_headers()
        self.request = self.server.tls.wrap_socket(self.request, server_side=True)
        self.setup()
        # A client may hang up at any time.
        with self.request, suppress(ConnectionError, ssl.SSLError):
            self.handle()
        self.close_connection = True

    def do_GET(self) -> None:
        request = Request(self.host, self.command, self.path, self.headers, self.body())
        self.server.requests.append(request)
        status, kind, content, *location = self.server.sites[self.host](request)
        self.send_response(status)
        if location:
            self.send_header("Location", *location)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_POST = do_PUT = do_PATCH = do_DELETE = do_GET

    def body(self) -> bytes:
        if self.headers["Transfer-Encoding"] != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = b""
        while chunk := self.rfile.read(int(self.rfile.readline(), 16) + 2)[:-2]:
            body += chunk
        return body


def certify(openssl: Openssl) -> ssl.SSLContext:
    """A server's side of TLS for every host here, which `internet-ca.pem` vouches for."""
    new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    openssl(
        f"{new} -subj /CN=internet -addext keyUsage=keyCertSign"
        " -keyout internet-ca.key -out internet-ca.pem"
    )
    hosts = (GRAPH, SHAREPOINT, OPENAI, GEMINI, ALLOWED, OTHER)
    names = ",".join(f"DNS:{host}" for host in hosts)
    openssl(
        f"{new} -subj /CN=hosts -addext subjectAltName={names} -addext basicConstraints=CA:FALSE"
        " -CA internet-ca.pem -CAkey internet-ca.key -keyout hosts.key -out hosts.pem"
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(openssl.folder / "hosts.pem", openssl.folder / "hosts.key")
    return context


@contextmanager
def serving(tls: ssl.SSLContext) -> Iterator[Internet]:
    with Internet(tls) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            yield server
        finally:
            server.shutdown()


def graph(sandbox: Sandbox) -> Site:
    """The sandbox's Graph and its files, with the real names in their links."""

    def renamed(content: bytes) -> bytes:
        # The sandbox serves files under the other name of its own address.
        files = rb"https://(localhost|127\.0\.0\.1):\d+(?=/transfer/)"
        content = re.sub(files, f"https://{SHAREPOINT}".encode(), content)
        return content.replace(sandbox.url.encode(), f"https://{GRAPH}".encode())

    def answer(request: Request) -> Reply:
        names = ("Authorization", "Content-Type", "Prefer")
        with sandbox.session() as session:
            reply = session.request(
                request.method,
                sandbox.url + request.target,
                headers={name: request.headers[name] for name in names},
                data=request.body,
                allow_redirects=False,
            )
        plain = reply.status_code, reply.headers.get("Content-Type", ""), renamed(reply.content)
        location = reply.headers.get("Location")
        return (*plain, renamed(location.encode()).decode()) if location else plain

    return answer


def files(folder: Path) -> Site:
    def answer(request: Request) -> Reply:
        path = folder / urlsplit(request.target).path.lstrip("/")
        path, kind = (path / "index.html", "text/html") if path.is_dir() else (path, "text/plain")
        return (200, kind, path.read_bytes()) if path.is_file() else (404, kind, b"")

    return answer
