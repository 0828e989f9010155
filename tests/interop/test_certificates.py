"""An app's certificate works in each form that openssl and Python's cryptography save it in."""

from __future__ import annotations

import base64
import codecs
import shutil
from dataclasses import dataclass
from datetime import datetime, timezone

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.serialization import pkcs12

from certificates import PASSWORD
from support import scratch_home, serve

SCOPE = "api://tickets/.default"
WITH_PASSWORD = "-passout pass:PASSWORD"
FOREIGN = "contraseña-密码"


@dataclass
class Saved:
    certificate: bytes
    key: bytes | None = None
    password: str | None = None


def loaded(o):
    key = serialization.load_pem_private_key(o.read("key.pem"), None)
    return key, x509.load_pem_x509_certificate(o.read("cert.pem"))


def python_pfx(o, encryption, name=b"app"):
    return pkcs12.serialize_key_and_certificates(name, *loaded(o), None, encryption)


def unpacked_pfx(o):
    """With "Bag Attributes" before each block."""
    o.pfx("-certfile ca.pem -name app -passout pass: -out packed.pfx")
    return o("pkcs12 -in packed.pfx -passin pass: -nodes")


def expired(o):
    key, certificate = loaded(o)
    start, end = (datetime(year, 1, 2, tzinfo=timezone.utc) for year in (2019, 2020))
    name = certificate.subject
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, start, end)
    return builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


def self_signed(o, key):
    o(f"req -x509 -newkey {key} -nodes -subj /CN=other -keyout other.key -out other.pem")
    return o.read("other.pem", "other.key")


def ec(o):
    return self_signed(o, "ec -pkeyopt ec_paramgen_curve:P-256")


def ec_pfx(o):
    ec(o)
    return o("pkcs12 -export -in other.pem -inkey other.key -passout pass:")


def pkcs1(o, options=""):
    return o(f"rsa -in key.pem -traditional {options}")


def encrypted(o, options=""):
    return o(f"pkcs8 -topk8 -in key.pem {WITH_PASSWORD} {options}")


def der(o):
    return o("x509 -in cert.pem -outform DER")


def both(o):
    return o.read("cert.pem", "key.pem")


GOOD = {
    "pkcs8, key last": lambda o: Saved(both(o)),
    "pkcs8, key first": lambda o: Saved(o.read("key.pem", "cert.pem")),
    "pkcs1, key last": lambda o: Saved(o.read("cert.pem") + pkcs1(o)),
    "pkcs1, key first": lambda o: Saved(pkcs1(o) + o.read("cert.pem")),
    "encrypted pkcs8": lambda o: Saved(o.read("cert.pem") + encrypted(o), password=PASSWORD),
    # What `openssl req` 3.0 writes when it is not told -nodes.
    "encrypted pkcs8, 3des": lambda o: Saved(
        o.read("cert.pem") + encrypted(o, "-v2 des3"), password=PASSWORD
    ),
    "crlf": lambda o: Saved(both(o).replace(b"\n", b"\r\n")),
    "no final newline": lambda o: Saved(both(o).rstrip()),
    "bom": lambda o: Saved(codecs.BOM_UTF8 + both(o)),
    "utf-16": lambda o: Saved(both(o).decode().replace("\n", "\r\n").encode("utf-16")),
    "openssl's text": lambda o: Saved(o("x509 -in cert.pem -text") + o("pkey -in key.pem -text")),
    "bag attributes": lambda o: Saved(unpacked_pfx(o)),
    "chain": lambda o: Saved(o.read("key.pem", "cert.pem", "ca.pem")),
    "chain, issuer first": lambda o: Saved(o.read("ca.pem", "cert.pem", "key.pem")),
    "renewed, old one kept": lambda o: Saved(expired(o) + both(o)),
    "key apart": lambda o: Saved(o.read("cert.pem"), o.read("key.pem")),
    "key apart, encrypted": lambda o: Saved(o.read("cert.pem"), encrypted(o), PASSWORD),
    "der, pem key": lambda o: Saved(der(o), o.read("key.pem")),
    "der, pkcs1 key": lambda o: Saved(der(o), pkcs1(o, "-outform DER")),
    "der, pkcs8 key": lambda o: Saved(der(o), o("pkcs8 -topk8 -nocrypt -in key.pem -outform DER")),
    "der, encrypted key": lambda o: Saved(der(o), encrypted(o, "-outform DER"), PASSWORD),
    "pfx": lambda o: Saved(o.pfx(WITH_PASSWORD), password=PASSWORD),
    "pfx, empty password": lambda o: Saved(o.pfx("-passout pass:")),
    "pfx, foreign password": lambda o: Saved(o.pfx(f"-passout pass:{FOREIGN}"), password=FOREIGN),
    "pfx, chain": lambda o: Saved(o.pfx(f"-certfile ca.pem {WITH_PASSWORD}"), password=PASSWORD),
    "pfx, named": lambda o: Saved(o.pfx("-name app -passout pass:")),
    "pfx, base64": lambda o: Saved(base64.b64encode(o.pfx("-passout pass:"))),
    "pfx, unencrypted": lambda o: Saved(o.pfx("-keypbe NONE -certpbe NONE -nomac -passout pass:")),
    "legacy pfx": lambda o: Saved(o.pfx(f"-legacy {WITH_PASSWORD}"), password=PASSWORD),
    "legacy pfx, empty password": lambda o: Saved(o.pfx("-legacy -passout pass:")),
    "python's pfx, unencrypted": lambda o: Saved(python_pfx(o, serialization.NoEncryption())),
    "python's pfx, unnamed": lambda o: Saved(python_pfx(o, serialization.NoEncryption(), None)),
    "python's pfx": lambda o: Saved(
        python_pfx(o, serialization.BestAvailableEncryption(PASSWORD.encode())), password=PASSWORD
    ),
}

WRONG_PASSWORD = "password is missing or wrong"
BAD = {
    "pfx, wrong password": (lambda o: Saved(o.pfx(WITH_PASSWORD), password="no"), WRONG_PASSWORD),
    "pfx, no password": (lambda o: Saved(o.pfx(WITH_PASSWORD)), WRONG_PASSWORD),
    "legacy pfx, wrong password": (
        lambda o: Saved(o.pfx(f"-legacy {WITH_PASSWORD}"), password="no"),
        WRONG_PASSWORD,
    ),
    "pem, wrong password": (
        lambda o: Saved(o.read("cert.pem") + encrypted(o), password="no"),
        WRONG_PASSWORD,
    ),
    "mismatched key": (lambda o: Saved(o.read("cert.pem", "ca.key")), "does not match"),
    "ec key": (lambda o: Saved(ec(o)), "not an RSA key"),
    "ec pfx": (lambda o: Saved(ec_pfx(o)), "not an RSA key"),
    "short key": (lambda o: Saved(self_signed(o, "rsa:1024")), "2,048 bits"),
    "expired": (lambda o: Saved(expired(o) + o.read("key.pem")), "expired on 2020-01-02"),
    "no key": (lambda o: Saved(o.read("cert.pem")), "no private key"),
    "no certificate": (lambda o: Saved(o.read("key.pem")), "no certificate"),
    "old encryption": (
        lambda o: Saved(o.read("cert.pem") + pkcs1(o, f"-aes256 {WITH_PASSWORD}"), None, PASSWORD),
        "old format",
    ),
    "old pkcs8 encryption": (
        lambda o: Saved(o.read("cert.pem") + encrypted(o, "-v1 PBE-SHA1-3DES"), None, PASSWORD),
        "old format",
    ),
    "pfx, cut short": (lambda o: Saved(o.pfx("-passout pass:")[:900]), "not a certificate"),
}


@pytest.fixture(scope="module")
def shared(openssl):
    """One sandbox for all cases, since making its keys would take most of their time."""
    with scratch_home() as written, serve(written) as tenant:
        pem = openssl.read("cert.pem").decode()
        tenant.control("add-certificate", client=tenant.fixtures.web_id, pem=pem)
        yield written, tenant


@pytest.fixture
def sandbox(shared, home):
    written, tenant = shared
    shutil.copytree(written.path, home.path)
    tenant.control("reset-journal")
    return tenant


def through_config(home, saved):
    """Returns the first command that reads the certificate."""
    lines = [f'certificate_file = "{home.write("certificate", saved.certificate).name}"']
    if saved.key:
        lines.append(f'key_file = "{home.write("key", saved.key).name}"')
    if saved.password:
        home.write("password", saved.password + "\n")
        lines.append('password_file = "password"')
    home.edit('secret_file = "web.secret"', "\n".join(lines))
    return home.ctl("token", SCOPE, "--agent", "service", "--json")


def through_store(home, saved):
    home.edit('secret_file = "web.secret"', "")
    options = ["--certificate", home.write("certificate", saved.certificate)]
    if saved.key:
        options += ["--key", home.write("key", saved.key)]
    if saved.password:
        options.append("--password-stdin")
    ran = home.ctl("credential", "set", "web", *options, "--json", stdin=f"{saved.password}\n")
    # What follows must come from store.bin alone.
    (home.path / "certificate").unlink()
    home.ctl("stop").ok()
    return ran


each_way = pytest.mark.parametrize("way", [through_config, through_store])


@each_way
@pytest.mark.parametrize("form", GOOD)
def test_gets_a_token(home, sandbox, openssl, form, way):
    way(home, GOOD[form](openssl)).ok()

    seen = sandbox.whoami(home.token(SCOPE, "--agent", "service"))
    assert (seen["kind"], seen["client"]) == ("app", sandbox.fixtures.web_id)
    [request] = sandbox.requests()
    assert "client_assertion" in request["form"]


@each_way
@pytest.mark.parametrize("form", BAD)
def test_says_what_is_wrong(home, sandbox, openssl, form, way):
    make, cause = BAD[form]

    error = way(home, make(openssl)).error("misconfigured")

    assert cause in error["message"]
    assert sandbox.requests() == []
