//! The sandbox, driven over HTTPS as a client would.

#![allow(clippy::unwrap_used)]

mod batch;
mod controls;
mod flows;
mod m365;
mod mail;
mod provisioning;

use entraclaw_sandbox::{Options, Sandbox, TokenSpec, fixtures::*};
use reqwest::blocking::{Client, RequestBuilder, Response};
use serde_json::Value;

type Fields<'a> = &'a [(&'a str, &'a str)];

const ASSERTION_TYPE: (&str, &str) =
    ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer");
const EXCHANGE_SCOPE: (&str, &str) = ("scope", "api://AzureADTokenExchange/.default");
const TICKETS_SCOPE: (&str, &str) = ("scope", "api://tickets/.default");
const APP_ONLY: (&str, &str) = ("grant_type", "client_credentials");
const AS_WEB: Fields = &[("client_id", WEB_ID), ("client_secret", WEB_SECRET)];

struct Tenant {
    sandbox: Sandbox,
    http: Client,
}

impl Tenant {
    fn start() -> Self {
        Self::start_with(Options::default())
    }

    fn start_with(options: Options) -> Self {
        let sandbox = Sandbox::start_with(options).unwrap();
        Self { http: sandbox.http_client().unwrap(), sandbox }
    }

    fn form(&self, tenant: &str, endpoint: &str, fields: &[Fields]) -> RequestBuilder {
        (self.http.post(format!("{}/{tenant}/oauth2/v2.0/{endpoint}", self.sandbox.url())))
            .header("content-type", "application/x-www-form-urlencoded")
            .body(encode(&fields.concat()))
    }

    fn token(&self, fields: &[Fields]) -> Value {
        body(self.form(TENANT_DOMAIN, "token", fields).send().unwrap())
    }

    fn sign_in(&self, client: &str, user: &str, scope: &str) -> Value {
        let password = if user == ANA { ANA_PASSWORD } else { BEN_PASSWORD };
        let scope = format!("{scope} openid profile offline_access");
        let person = [("username", user), ("password", password), ("scope", &scope)];
        self.token(&[&[("grant_type", "password"), ("client_id", client)], &person])
    }

    fn refresh(&self, signed_in: &Value, fields: Fields) -> Value {
        let token = ("refresh_token", signed_in["refresh_token"].as_str().unwrap());
        self.token(&[&[("grant_type", "refresh_token"), ("client_id", CLIENT_ID), token], fields])
    }

    /// The first hop of every agent flow.
    fn exchange(&self, blueprint: &str, secret: &str, agent: &str) -> Value {
        let client = [("client_id", blueprint), ("client_secret", secret), ("fmi_path", agent)];
        self.token(&[&[APP_ONLY, EXCHANGE_SCOPE], &client])
    }

    fn as_agent(&self, agent: &str, exchanged: &Value, fields: Fields) -> Value {
        let client =
            [("client_id", agent), ASSERTION_TYPE, ("client_assertion", access(exchanged))];
        self.token(&[&client, fields])
    }

    fn get(&self, path: &str, token: &str) -> Response {
        self.http.get(format!("{}{path}", self.sandbox.url())).bearer_auth(token).send().unwrap()
    }

    fn post(&self, path: &str, token: &str, json: &Value) -> Response {
        let request = self.http.post(format!("{}{path}", self.sandbox.url())).bearer_auth(token);
        request.header("content-type", "application/json").body(json.to_string()).send().unwrap()
    }

    /// A user's token for Graph, with just these scopes.
    fn graph_token(&self, user: &str, scopes: &str) -> String {
        self.sandbox.mint(TokenSpec::user(user, GRAPH).claim("scp", scopes))
    }

    fn whoami(&self, reply: &Value) -> Value {
        body(self.get("/apis/tickets/whoami", access(reply)))
    }
}

fn encode(fields: Fields) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish()
}

fn body(response: Response) -> Value {
    serde_json::from_reader(response).unwrap_or_default()
}

#[track_caller]
fn access(reply: &Value) -> &str {
    let Some(token) = reply["access_token"].as_str() else { panic!("no token in {reply}") };
    token
}

/// The AADSTS number, or 0 for a success.
fn code(reply: &Value) -> u64 {
    reply["error_codes"][0].as_u64().unwrap_or_default()
}
