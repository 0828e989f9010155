//! An agent that needs a Graph token for each piece of work, and holds no secret.
//!
//! `cargo run -p entraclaw-client --example agent [AGENT]`

use entraclaw_client::{Client, Error, TokenRequest, TokenSource};

fn work() -> Result<(), Error> {
    let mut request = TokenRequest::new("https://graph.microsoft.com/.default");
    request.agent = std::env::args().nth(1);
    let graph = TokenSource::new(Client::new()?, request);
    for job in 1..=3 {
        // Only the first call reaches the daemon. Send `token.access_token` as a bearer token.
        let token = graph.token()?;
        println!("job {job}: {:?} in tenant {}", token.scopes, token.tenant);
    }
    Ok(())
}

fn main() -> Result<(), String> {
    work().map_err(|error| error.to_string())
}
