//! `git-credential`: git's credential helper protocol, for Azure DevOps.

use std::io;

use entraclaw_common::report::STATUS;
use entraclaw_common::tenant::Tenant;
use entraclaw_common::www_authenticate;
use entraclaw_proto::{Token, TokenRequest};
use url::{Position, Url};

use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output;

const AZURE_DEVOPS: &str = "499b84ac-1321-427f-aa17-267ca6975798/.default";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What git asks: get, store or erase
    operation: String,
    /// An entry of [agents] [default: the person's own token]
    #[arg(long)]
    agent: Option<String>,
    /// The tenant of the organisation [default: the one that its server names]
    #[arg(long)]
    tenant: Option<String>,
    /// A host to answer for beside Azure DevOps's own, with its port if it has one; may be repeated
    #[arg(long = "host", value_name = "HOST")]
    hosts: Vec<String>,
}

pub(crate) fn run(args: Args) -> Result {
    let lines: Vec<String> =
        io::stdin().lines().map_while(io::Result::ok).take_while(|line| !line.is_empty()).collect();
    let has = |line: &str| lines.iter().any(|given| given == line);
    let host = lines.iter().rev().find_map(|line| line.strip_prefix("host=")).unwrap_or_default();
    // Silence leaves the question to git's other helpers.
    if !has("protocol=https") || !is_served(host, &args.hosts) {
        return Ok(());
    }
    let request = |session: &Session| -> Result<TokenRequest> {
        let mut request = TokenRequest::new(AZURE_DEVOPS);
        request.agent = args.agent.clone();
        request.tenant = args.tenant.clone();
        let mut challenges = lines.iter().filter_map(|line| line.strip_prefix("wwwauth[]="));
        if let (None, Some((authority, tenant))) = (&args.tenant, challenges.find_map(named_tenant))
        {
            // A gateway does not tell its authority, and lets its agents have no other tenant anyway.
            let ours = session.ask(STATUS, &())?.authority;
            request.tenant =
                (ours.is_empty() || ours.eq_ignore_ascii_case(&authority)).then_some(tenant);
        }
        Ok(request)
    };
    match args.operation.as_str() {
        "get" => {
            let token = Session::new().and_then(|session| {
                let request = request(&session)?;
                session.call(|client| client.token(request.clone()))
            });
            // `quit` keeps git from going on to a prompt, or to another identity's credential.
            let Token { access_token, expires_at, .. } =
                token.inspect_err(|_| drop(output::write(b"quit=1\n")))?;
            let credential = match has("capability[]=authtype") {
                true => "capability[]=authtype\nauthtype=Bearer\nephemeral=1\ncredential",
                false => "username=entraclaw\npassword",
            };
            let answer = format!("{credential}={access_token}\npassword_expiry_utc={expires_at}\n");
            output::write(answer.as_bytes())
        }
        // The server refused the token, so git's next run should not be given the same one.
        "erase" => {
            let session = Session::passive()?;
            let _ =
                request(&session).map(|request| session.client.token(request.force_refresh(true)));
            Ok(())
        }
        _ => Ok(()),
    }
}

/// The authority and tenant in `Bearer authorization_uri=https://<authority>/<tenant>`.
fn named_tenant(challenge: &str) -> Option<(String, String)> {
    let uri = www_authenticate::parameter(challenge, None, "authorization_uri")?;
    let uri = Url::parse(&uri).ok().filter(|uri| uri.scheme() == "https")?;
    let tenant = uri.path_segments()?.next()?;
    // An organisation with no tenant behind it names the one of all zeroes.
    let is_one = Tenant::parse(tenant).is_some_and(|tenant| !tenant.is_any())
        && !tenant.bytes().all(|byte| b"0-".contains(&byte));
    is_one.then(|| (uri[..Position::BeforePath].into(), tenant.into()))
}

fn is_served(host: &str, extra: &[String]) -> bool {
    let name = host.trim_end_matches(":443").to_ascii_lowercase();
    let organisation =
        name.strip_suffix(".visualstudio.com").is_some_and(entraclaw_common::text::is_name);
    name == "dev.azure.com"
        || organisation
        || extra.iter().any(|extra| extra.eq_ignore_ascii_case(host))
}
