//! Every way to steer or inspect a sandbox, as one enum for the library, HTTP and the command line.

use serde::{Deserialize, Serialize};

use super::mint::TokenSpec;
use crate::tenant::directory::Platform;
use crate::tenant::faults::Rule;
use crate::tenant::state::Approval;

/// An order to a running sandbox. Over HTTPS it is `POST /sandbox/<name>`, with its fields as JSON.
#[derive(Clone, Debug, Serialize, Deserialize, clap::Subcommand)]
#[serde(tag = "command", rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
pub enum Command {
    /// Switch a fault on.
    #[command(after_help = "Examples:
  entraclaw-sandbox fault throttle 30 --times 1
  entraclaw-sandbox fault require-mfa --resource api://tickets
  entraclaw-sandbox fault oauth-error invalid_grant 50173 --suberror bad_token
  entraclaw-sandbox clear-faults")]
    Fault(Rule),
    /// Switch faults off, and release held requests.
    ClearFaults {
        /// Only those of this kind, such as `outage`.
        kind: Option<String>,
    },
    /// List the faults that are on.
    Faults,
    /// Let held requests go on, and hold no more.
    Release,
    /// Wait up to 30 s for a count to be reached.
    Wait {
        /// What to count.
        until: Awaited,
        /// How many there must be.
        count: u64,
    },
    /// Set the sandbox's clock ahead of the machine's, or behind it.
    ClockOffset {
        /// Negative for behind.
        #[arg(allow_negative_numbers = true)]
        seconds: i32,
    },
    /// End every sign-in that a user has made so far.
    RevokeSignIns {
        /// A user name or object ID.
        user: String,
    },
    /// End one refresh token.
    RevokeRefreshToken {
        /// The token.
        token: String,
    },
    /// Make the APIs refuse every access token issued so far.
    RevokeAccessTokens,
    /// Sign with a new key.
    RollKeys {
        /// Stop publishing the old keys.
        #[arg(long)]
        #[serde(default)]
        retire_old: bool,
    },
    /// Choose how people answer a sign-in.
    SignIn {
        /// What they do.
        #[arg(long)]
        approval: Option<Approval>,
        /// Who signs in when no login_hint says.
        #[arg(long)]
        user: Option<String>,
        /// Seconds between device-code polls.
        #[arg(long)]
        interval: Option<u32>,
        /// Seconds that a device code lasts.
        #[arg(long)]
        expires_in: Option<u32>,
    },
    /// Sign in for a waiting device code.
    Approve {
        /// The code that the person was shown.
        user_code: String,
        /// A user name or object ID.
        #[arg(long)]
        user: Option<String>,
    },
    /// Decline a waiting device code.
    Decline {
        /// The code that the person was shown.
        user_code: String,
    },
    /// Consent to scopes and assign app roles, as an admin would.
    Grant(Consent),
    /// Take scopes and app roles away; all of a resource's, if none is named.
    RemoveGrant(Consent),
    /// Enable or disable a user, an app or an agent identity.
    SetEnabled {
        /// A user name, object ID or client ID.
        id: String,
        /// `true` or `false`.
        #[arg(action = clap::ArgAction::Set)]
        enabled: bool,
    },
    /// Give a user another user name.
    RenameUser {
        /// A user name or object ID.
        user: String,
        /// The new name.
        name: String,
    },
    /// Delete a user, and make another under the same name.
    RecreateUser {
        /// A user name or object ID.
        user: String,
    },
    /// Make this an app's only redirect URI.
    SetRedirect {
        /// The app's client ID.
        client: String,
        /// The heading to list it under.
        platform: Platform,
        /// The URI.
        uri: String,
    },
    /// Register a secret on an app.
    AddSecret {
        /// The app's client ID.
        client: String,
        /// The secret's value.
        secret: String,
        /// Seconds until it expires; negative for one that has.
        #[arg(long, allow_negative_numbers = true)]
        expires_in: Option<i32>,
    },
    /// Register a certificate on an app.
    AddCertificate {
        /// The app's client ID.
        client: String,
        /// PEM text that holds the certificate.
        #[arg(allow_hyphen_values = true)]
        pem: String,
    },
    /// Accept a certificate assertion more than once, as MSAL expects.
    AllowAssertionReuse,
    /// Make an access token to order.
    Mint(TokenSpec),
    /// Make a token from the outside issuer that the apps trust.
    MintFederated {
        /// Seconds until it expires; negative for one that has.
        #[arg(allow_negative_numbers = true)]
        lifetime: i32,
    },
    /// Send an event to all who listen at /apis/tickets/events.
    PushEvent {
        /// The event's data.
        data: String,
    },
    /// End every event stream.
    EndEvents,
    /// Say how many event streams are open.
    OpenStreams,
    /// End every session of the MCP server, and say how many there were.
    EndMcpSessions,
    /// Choose how Graph lags and pages.
    Graph {
        /// How many Graph and token requests pass before a write shows. 0 also catches up.
        #[arg(long, value_name = "REQUESTS")]
        replication_delay: Option<u32>,
        /// The most objects on one page.
        #[arg(long)]
        page_size: Option<usize>,
    },
    /// Show the directory, replicated or not, in Graph's shapes.
    Directory,
    /// Show a user's inbox, and the mail that they sent.
    Mailbox {
        /// A user name or object ID.
        user: String,
    },
    /// Show each mail, invitation, file and chat message that reached anyone.
    Deliveries,
    /// Show the requests that asked Graph to change something.
    GraphWrites,
    /// Show the requests that reached Graph, those inside a batch too.
    GraphRequests,
    /// Show how many requests have come.
    Counters,
    /// Show the sign-in and token requests, oldest first.
    Requests,
    /// Show every secret issued or accepted.
    Secrets,
    /// Zero the counters and empty the logs. Secrets are still remembered.
    ResetJournal,
    /// Bound the logs and the list of secrets. The bound starts at 20,000 requests.
    KeepHistory {
        /// How many requests to remember.
        requests: usize,
    },
}

/// Something to wait for.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Awaited {
    /// Requests now held.
    Held,
    /// Token requests that have arrived.
    TokenRequests,
    /// Open event streams.
    Listeners,
}

/// Permissions of one client at one resource.
#[derive(Clone, Debug, Default, Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct Consent {
    /// The client ID of an app or an agent identity.
    pub client: String,
    /// The resource, by any of its names.
    pub resource: String,
    /// Delegated scopes, for every user, without the resource's name.
    #[arg(long = "scope")]
    #[serde(default)]
    pub scopes: Vec<String>,
    /// App roles.
    #[arg(long = "role")]
    #[serde(default)]
    pub roles: Vec<String>,
}
