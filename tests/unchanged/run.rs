//! A proxied command that only shows its variables and waits, so that the test can be its client.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::sync::Arc;

use entraclaw_common::jwt::to_base64;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::support::*;

pub(super) struct Run {
    running: Running,
    pub(super) env: HashMap<String, String>,
    /// `host:port`.
    pub(super) proxy: String,
    /// The header with its secret.
    pub(super) login: String,
}

impl Run {
    pub(super) fn start(world: &World) -> Self {
        Self::of(world.ctl_command("exec --agent held --"))
    }

    pub(super) fn of(mut exec: Command) -> Self {
        match cfg!(windows) {
            true => exec.args(["cmd", "/c", "set & echo ready& set /p line="]),
            false => exec.args(["sh", "-c", "env; echo ready; read line"]),
        };
        let mut running = Running::start(&mut exec);
        while running.wait_for("ready").trim() != "ready" {}
        let pairs = running.seen.lines().filter_map(|line| line.trim_end().split_once('='));
        let env: HashMap<_, String> =
            pairs.map(|(name, value)| (name.to_uppercase(), value.into())).collect();
        let (login, proxy) =
            env["HTTPS_PROXY"].trim_start_matches("http://").split_once('@').unwrap();
        let login = format!("Proxy-Authorization: Basic {}", to_base64(login));
        Self { running, proxy: proxy.into(), login, env }
    }

    /// A request in plain HTTP, through the proxy.
    pub(super) fn plain(&self, method: &str, url: &str, headers: &[&str]) -> Reply {
        let headers = [headers, &[&self.login]].concat();
        exchange(TcpStream::connect(&self.proxy).unwrap(), &request(method, url, &headers, ""))
    }

    /// The error is the status line.
    pub(super) fn connect(&self, place: &str) -> Result<TcpStream, String> {
        let mut stream = TcpStream::connect(&self.proxy).unwrap();
        let request = format!("CONNECT {place} HTTP/1.1\r\n{}\r\n\r\n", self.login);
        stream.write_all(request.as_bytes()).unwrap();
        let mut head = Vec::new();
        while !head.ends_with(b"\r\n\r\n") {
            let mut byte = [0];
            stream.read_exact(&mut byte).unwrap();
            head.extend(byte);
        }
        let status = String::from_utf8_lossy(&head[9..12]).into_owned();
        if status == "200" { Ok(stream) } else { Err(status) }
    }

    /// Trusts what the command is told to.
    pub(super) fn client(&self) -> ClientConfig {
        let mut roots = RootCertStore::empty();
        let bundle = CertificateDer::pem_file_iter(&self.env["SSL_CERT_FILE"]).unwrap();
        roots.add_parsable_certificates(bundle.map(Result::unwrap));
        trusting(roots)
    }

    pub(super) fn tls(&self, host: &str, client: ClientConfig) -> impl Read + Write + use<> {
        let name = host.to_owned().try_into().unwrap();
        let client = ClientConnection::new(Arc::new(client), name).unwrap();
        StreamOwned::new(client, self.connect(&format!("{host}:443")).unwrap())
    }

    /// `headers` may have another `Host`.
    pub(super) fn https(&self, method: &str, host: &str, path: &str, headers: &[&str]) -> Reply {
        let own = format!("Host: {host}");
        let own = headers.iter().all(|header| !header.starts_with("Host:")).then_some(&*own);
        let headers = [headers, own.as_slice()].concat();
        exchange(self.tls(host, self.client()), &request(method, path, &headers, ""))
    }

    /// From the managed identity, as an SDK gets it.
    pub(super) fn token(&self, query: &str) -> Reply {
        let secret = format!("X-Identity-Header: {}", self.env["IDENTITY_HEADER"]);
        self.plain("GET", &format!("{}?{query}", self.env["IDENTITY_ENDPOINT"]), &[&secret])
    }

    /// All that `exec` printed.
    pub(super) fn finish(mut self) -> String {
        self.running.type_line("end");
        self.running.finish().1
    }
}

pub(super) fn trusting(roots: RootCertStore) -> ClientConfig {
    let provider = rustls::crypto::aws_lc_rs::default_provider().into();
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    builder.unwrap().with_root_certificates(roots).with_no_client_auth()
}
