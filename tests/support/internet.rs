//! Every host under a real name, behind a proxy of the test's own. All lead to one recorder.

use std::sync::{Arc, Mutex};
use std::{fs, io};

use rustls::ServerConfig;
use rustls::pki_types::PrivatePkcs8KeyDer;
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Builder;
use tokio_rustls::TlsAcceptor;

use super::World;
use super::recorder::Recorder;

const HOSTS: [&str; 4] = ["api.example", "git.example", "*.files.example", "evil.example"];

pub(crate) struct Internet {
    pub(crate) server: Recorder,
    asked: Arc<Mutex<Vec<String>>>,
}

impl Internet {
    /// Makes it the daemon's proxy, and has the daemon trust its hosts.
    pub(crate) fn add(world: &World) -> Self {
        let mut authority = rcgen::CertificateParams::default();
        authority.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
        authority.distinguished_name.push(rcgen::DnType::CommonName, "the test's internet");
        let key = || rcgen::KeyPair::generate().unwrap();
        let authority = rcgen::CertifiedIssuer::self_signed(authority, key()).unwrap();
        let key = key();
        let hosts = rcgen::CertificateParams::new(HOSTS.map(String::from)).unwrap();
        let chain = vec![hosts.signed_by(&key, &authority).unwrap().into()];
        let key = PrivatePkcs8KeyDer::from(key.serialize_der()).into();
        let provider = rustls::crypto::aws_lc_rs::default_provider().into();
        let tls =
            ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let tls = tls.unwrap().with_no_client_auth().with_single_cert(chain, key);
        let tls = TlsAcceptor::from(Arc::new(tls.unwrap()));

        let config = world.read("config.toml");
        let ca_file = config.lines().find(|line| line.starts_with("ca_file")).unwrap();
        let ca_file = world.home.join(ca_file.split(['"', '\'']).nth(1).unwrap());
        fs::write(ca_file, format!("{}\n{}", world.sandbox.ca_pem(), authority.pem())).unwrap();
        let runtime = Builder::new_current_thread().enable_io().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let address = listener.local_addr().unwrap();
        world.prepend(&format!("proxy = 'http://{address}'\nno_proxy = '127.0.0.1, localhost'"));

        let internet = Self { server: Recorder::start(), asked: Arc::default() };
        let port = internet.server.port();
        let asked = internet.asked.clone();
        let serve = async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(carry(stream, tls.clone(), port, asked.clone()));
            }
        };
        std::thread::spawn(move || runtime.block_on(serve));
        internet
    }

    /// Each `host:port` that the proxy has been asked for, once.
    pub(crate) fn asked(&self) -> Vec<String> {
        let mut asked = self.asked.lock().unwrap().clone();
        asked.sort();
        asked.dedup();
        asked
    }
}

async fn carry(
    mut stream: TcpStream,
    tls: TlsAcceptor,
    port: u16,
    asked: Arc<Mutex<Vec<String>>>,
) -> io::Result<(u64, u64)> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        head.push(stream.read_u8().await?.into());
    }
    let place = head.split(' ').nth(1).unwrap();
    asked.lock().unwrap().push(place.into());
    stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    match place.ends_with(":443") {
        true => copy_bidirectional(&mut tls.accept(stream).await?, &mut server).await,
        false => copy_bidirectional(&mut stream, &mut server).await,
    }
}
