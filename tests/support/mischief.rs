//! What an agent in a loop sends through its gateway.

use std::io::Write;
use std::net::TcpStream;
#[cfg(target_os = "linux")]
use std::{net::TcpListener, sync::Arc, sync::Mutex, thread};

use entraclaw_common::jwt;

use super::{Gateway, Value, WEB_ID, World, json, request};

/// Adds `boxed` and `good`, which share the person's sign-in, and `relay`, which takes assertions.
pub(crate) fn add_neighbours(world: &World) {
    world.append(
        "[agents.boxed]\nacts_as = 'user'\n[agents.good]\nacts_as = 'user'\n\
         [agents.relay]\nacts_as = 'user'\napp = 'web'",
    );
}

/// A hundred scopes of 500 characters, for a resource that there is not.
pub(crate) fn long_scopes(n: usize) -> Value {
    let scopes = (0..100).map(|at| format!("api://none-{n}/{at}{}", "x".repeat(470)));
    json!({ "scopes": scopes.collect::<Vec<_>>() })
}

pub(crate) fn challenge(scope: &str, value: &str) -> Value {
    let claims = json!({ "access_token": { "acrs": { "essential": true, "value": value } } });
    json!({ "scopes": [scope], "claims": claims.to_string() })
}

/// An unsigned token that names the user `forged-<n>`.
pub(crate) fn forged_assertion(n: usize) -> String {
    let claims =
        json!({ "aud": WEB_ID, "scp": "x", "exp": u32::MAX, "oid": format!("forged-{n}") });
    format!("e30.{}.{}", jwt::to_base64url(claims.to_string()), "x".repeat(4000))
}

/// A call to Graph as `relay`, with a [`forged_assertion`].
pub(crate) fn forged_call(gateway: &Gateway, n: usize) -> TcpStream {
    let asked = json!({ "agent": "relay", "assertion": forged_assertion(n) }).to_string();
    let header = format!("Entraclaw-Token-Request: {}", jwt::to_base64(asked));
    begin(gateway, "GET", "/v1/apis/graph/v1.0/me", &[&header], "")
}

/// A second prefix of 60 KB, which names the gateway's own agent over and over.
pub(crate) fn long_path(agent: &str) -> String {
    let names = vec![agent; 30_000 / (agent.len() + 1)].join(",");
    format!("/as/{names}/as/{names}/v1/status")
}

/// Sends a request, and leaves its answer unread.
pub(crate) fn begin(
    gateway: &Gateway,
    method: &str,
    path: &str,
    headers: &[&str],
    body: &str,
) -> TcpStream {
    let secret = format!("Authorization: Bearer {}", gateway.secret);
    let mut stream = TcpStream::connect(&gateway.address).unwrap();
    // The gateway may have refused it already.
    let _ =
        stream.write_all(request(method, path, &[headers, &[&secret]].concat(), body).as_bytes());
    stream
}

/// `[apis.silent]`: takes calls, and never answers them.
#[cfg(target_os = "linux")]
pub(crate) struct SilentApi(Arc<Mutex<Vec<TcpStream>>>);

#[cfg(target_os = "linux")]
impl SilentApi {
    pub(crate) fn add(world: &World) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        world.append(&format!("[apis.silent]\nurl = 'http://{address}'\nscopes = ['User.Read']"));
        let calls = Arc::<Mutex<Vec<_>>>::default();
        let taken = Arc::downgrade(&calls);
        thread::spawn(move || {
            listener
                .incoming()
                .flatten()
                .try_for_each(|call| taken.upgrade().map(|calls| calls.lock().unwrap().push(call)))
        });
        Self(calls)
    }

    /// Ends all calls but the first `kept`.
    pub(crate) fn hang_up_after(&self, kept: usize) {
        self.0.lock().unwrap().truncate(kept);
    }

    /// Opens `count` more calls, and waits until they have all arrived.
    pub(crate) fn hold_open(&self, gateway: &Gateway, count: usize) -> Vec<TcpStream> {
        let arrived = || self.0.lock().unwrap().len();
        let mut open = Vec::new();
        let before = arrived();
        while open.len() < count {
            // A few at a time, or the listeners' backlogs would overflow.
            let some = 0..(count - open.len()).min(64);
            open.extend(some.map(|_| begin(gateway, "GET", "/v1/apis/silent/", &[], "")));
            super::until("the calls have arrived", || arrived() >= before + open.len());
        }
        open
    }
}
