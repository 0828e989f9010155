//! docs/openapi.json, held against real requests and replies.

use std::collections::BTreeSet;
use std::net::TcpStream;

use entraclaw_sandbox::{Approval, Fault, TokenSpec};

use crate::support::*;

/// The file, and which of the things that it describes have been seen.
struct Spec {
    file: Value,
    seen: BTreeSet<String>,
}

fn entries(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(std::slice::from_ref(list), Vec::as_slice)
}

impl Spec {
    fn new() -> Self {
        let file = serde_json::from_str(include_str!("../../docs/openapi.json")).unwrap();
        Self { file, seen: BTreeSet::new() }
    }

    fn resolve(&self, part: &Value) -> Value {
        part["$ref"].as_str().map_or(part, |to| self.file.pointer(&to[1..]).unwrap()).clone()
    }

    /// Stricter than JSON Schema: a field that the file does not describe is a mistake.
    fn fit(&mut self, value: &Value, schema: &Value) -> Result<(), String> {
        let name = schema["$ref"].as_str().and_then(|to| to.rsplit('/').next()).unwrap_or("");
        let schema = self.resolve(schema);
        if let Some(choices) = schema["oneOf"].as_array() {
            let mut fits = choices.iter().map(|choice| self.fit(value, choice));
            return fits.try_fold(String::new(), |_, fit| fit.err()).map_or(Ok(()), Err);
        }
        let kind = match value {
            Value::Null => "null",
            Value::Bool(_) => "boolean",
            Value::Number(number) if number.is_f64() => "number",
            Value::Number(_) => "integer",
            Value::String(_) => "string",
            Value::Array(_) => "array",
            Value::Object(_) => "object",
        };
        let listed = schema["enum"].as_array().is_none_or(|values| values.contains(value));
        let mut required = schema["required"].as_array().into_iter().flatten();
        let whole = required.all(|field| value.get(field.as_str().unwrap()).is_some());
        if !(items(&schema["type"]).contains(&kind.into()) && listed && whole) {
            return Err(format!("{value} does not fit {schema}"));
        }
        for item in value.as_array().into_iter().flatten() {
            self.fit(item, &schema["items"])?;
        }
        for (field, value) in entries(value).filter(|_| schema["additionalProperties"] != true) {
            let described = schema["properties"]
                .get(field)
                .or(schema.get("additionalProperties").filter(|it| it.is_object()));
            self.fit(value, described.ok_or(format!("{name} does not describe `{field}`"))?)?;
            self.seen.insert(format!("{name}.{field}"));
        }
        Ok(())
    }

    /// Checks one exchange on `route`, such as `GET /v1/logins/{id}`, and returns its reply's body.
    #[track_caller]
    fn check(&mut self, route: &str, sent: &Value, reply: &Reply) -> Value {
        const SCHEMA: &str = "/content/application~1json/schema";
        let (method, path) = route.split_once(' ').unwrap();
        let operation = self.file["paths"][path][method.to_lowercase()].clone();
        assert!(operation.is_object(), "{route} is not described");
        let body: Value = serde_json::from_str(&reply.body).unwrap();
        let Some(kind) = reply.header("entraclaw-error") else {
            assert_eq!(reply.status, 200, "{reply:#?}");
            if let Some(schema) = operation["requestBody"].pointer(SCHEMA) {
                self.fit(sent, schema).unwrap();
            }
            if let Some(schema) = operation["responses"]["200"].pointer(SCHEMA) {
                self.fit(&body, schema).unwrap();
            }
            self.seen.insert(format!("{route} succeeds"));
            return body;
        };
        let described = self.resolve(&operation["responses"]["default"]);
        assert!(described["headers"]["Entraclaw-Error"].is_object(), "{route} cannot fail");
        let failure = self.file["components"]["responses"]["Failure"].clone();
        self.fit(&body, failure.pointer(SCHEMA).unwrap()).unwrap();
        let error = reply.error(reply.status, kind);
        assert!(items(&self.statuses()[kind]).contains(&reply.status.into()), "{reply:#?}");
        for (field, header) in [("claims", "WWW-Authenticate"), ("retry_after", "Retry-After")] {
            assert!(failure["headers"][header].is_object());
            let has_header = reply.header(&header.to_lowercase()).is_some();
            assert_eq!(error.get(field).is_some(), has_header, "{reply:#?}");
        }
        self.seen.extend([format!("{route} fails"), format!("{kind} {}", reply.status)]);
        error
    }

    fn statuses(&self) -> &Value {
        &self.file["components"]["schemas"]["ErrorKind"]["x-statuses"]
    }

    /// Every operation's success and failure, every field, and every status of every kind.
    fn unseen(&self) -> Vec<String> {
        let mut all = Vec::new();
        for (path, operations) in entries(&self.file["paths"]) {
            for (method, _) in entries(operations).filter(|(_, part)| part["responses"].is_object())
            {
                let method = method.to_uppercase();
                all.extend(["succeeds", "fails"].map(|end| format!("{method} {path} {end}")));
            }
        }
        for (name, schema) in entries(&self.file["components"]["schemas"]) {
            all.extend(entries(&schema["properties"]).map(|(field, _)| format!("{name}.{field}")));
        }
        for (kind, statuses) in entries(self.statuses()) {
            all.extend(items(statuses).iter().map(|status| format!("{kind} {status}")));
        }
        all.retain(|described| !self.seen.contains(described));
        all
    }
}

struct Tour {
    world: World,
    spec: Spec,
}

impl Tour {
    /// Sends `body` on `route` with `id` for its `{id}`, and expects `ok` or that kind of error.
    #[track_caller]
    fn send(&mut self, route: &str, id: &str, body: Value, outcome: &str) -> Value {
        let (method, path) = route.split_once(' ').unwrap();
        let text = if body.is_null() { String::new() } else { body.to_string() };
        let reply = self.world.http(method, &path.replace("{id}", id), text);
        assert_eq!(reply.header("entraclaw-error").unwrap_or("ok"), outcome, "{reply:#?}");
        self.spec.check(route, &body, &reply)
    }

    #[track_caller]
    fn post(&mut self, path: &str, body: Value, outcome: &str) -> Value {
        self.send(&format!("POST {path}"), "", body, outcome)
    }

    #[track_caller]
    fn bare(&mut self, route: &str, id: &str, outcome: &str) -> Value {
        self.send(route, id, Value::Null, outcome)
    }

    fn logins(&mut self) {
        self.world.sandbox.set_approval(Approval::Manual);
        let browser = self.post("/v1/logins", json!({"method": "browser", "port": 0}), "ok");
        let id = browser["id"].as_str().unwrap();
        self.bare("DELETE /v1/logins/{id}", id, "ok");
        self.bare("DELETE /v1/logins/{id}", id, "bad_request");
        self.bare("GET /v1/logins/{id}", id, "bad_request");
        self.post("/v1/logins", json!({"method": "telepathy"}), "bad_request");

        let request = json!({
            "method": "device_code", "scopes": "User.Read", "agent": "assistant", "account": ANA,
            "tenant": TENANT_ID, "claims": "{}",
        });
        let login = self.post("/v1/logins", request, "ok");
        self.world.sandbox.approve(login["user_code"].as_str().unwrap(), ANA);
        until("the sign-in is done", || {
            self.bare("GET /v1/logins/{id}", login["id"].as_str().unwrap(), "ok")["state"] == "done"
        });
    }

    fn tokens(&mut self) {
        let mut request = json!({
            "scopes": ["api://tickets/.default"], "api": "tickets", "agent": "middle",
            "account": ANA, "tenant": TENANT_ID, "claims": "{}", "min_ttl": 60,
            "force_refresh": true, "cae": true,
        });
        self.post("/v1/token", request.clone(), "ok");
        self.post("/v1/token", json!({"scopes": ".default", "agent": "service"}), "ok");
        let received = self.world.sandbox.mint(TokenSpec::user(ANA, WEB_ID));
        for (token, outcome) in [(received.as_str(), "ok"), ("junk", "invalid_token")] {
            request["assertion"] = token.into();
            self.post("/v1/obo", request.clone(), outcome);
            let demand =
                json!({"token": token, "agent": "middle", "scopes": "access_as_user", "roles": []});
            self.post("/v1/validate", demand, outcome);
        }
        for method in ["GET", "POST", "PUT", "PATCH", "DELETE"] {
            for (api, status) in [("tickets", 200), ("unknown", 404)] {
                let reply = self.world.http(method, &format!("/v1/apis/{api}/echo"), "");
                assert_eq!(reply.status, status, "{reply:#?}");
                let route = format!("{method} /v1/apis/{{name}}/{{path}}");
                self.spec.check(&route, &Value::Null, &reply);
            }
        }
    }

    fn refusals(&mut self) {
        for (scopes, kind) in [
            ("User.Read api://tickets/.default", "bad_request"),
            (&"x".repeat(300 << 10), "bad_request"),
            ("api://payroll/Payroll.Read", "consent_required"),
            ("api://AzureADTokenExchange/.default", "denied"),
        ] {
            self.post("/v1/token", json!({"scopes": scopes}), kind);
        }
        let packed =
            request("POST", "/as/ruled/v1/apis/tickets/a", &["Content-Encoding: gzip"], "x");
        self.spec.check("POST /v1/apis/{name}/{path}", &Value::Null, &self.world.raw(&packed));
        let faults = [
            (Fault::RequireMfa, "interaction_required"),
            (Fault::Blocked, "blocked"),
            (Fault::Outage, "unavailable"),
            (Fault::Throttle { seconds: 30, as_date: false }, "throttled"),
        ];
        for (number, (fault, kind)) in (1..).zip(faults) {
            self.world.sandbox.fault(fault);
            self.post("/v1/token", json!({"scopes": resource(number) + "/.default"}), kind);
            self.world.sandbox.clear_faults();
        }
        self.world.sandbox.fault(Fault::Drop.on(entraclaw_sandbox::Endpoint::Apis));
        let lost = self.world.http("POST", "/v1/apis/tickets/echo", "");
        self.spec.check("POST /v1/apis/{name}/{path}", &Value::Null, &lost);
        self.world.sandbox.clear_faults();
        std::fs::remove_file(self.world.home.join("web.secret")).unwrap();
        self.post("/v1/token", json!({"api": "tickets", "agent": "service"}), "misconfigured");
    }

    fn gateway(&mut self) {
        let mut serve =
            self.world.ctl_command("serve --json --agent reviewer --listen 127.0.0.1:0");
        let mut gateway = Running::start(serve.arg("--secret-file").arg(self.world.home.join("s")));
        let about: Value = serde_json::from_str(&gateway.wait_for("secret_file")).unwrap();
        let address = about["url"].as_str().unwrap().trim_start_matches("http://");
        let bearer = format!("Authorization: Bearer {}", self.world.read("s"));
        for (path, headers, status) in [
            ("/v1/status", &[bearer.as_str()][..], 200),
            ("/v1/status", &[], 401),
            ("/v1/accounts", &[&bearer], 403),
        ] {
            let stream = TcpStream::connect(address).unwrap();
            let reply = exchange(stream, &request("GET", path, headers, ""));
            assert_eq!(reply.status, status, "{reply:#?}");
            self.spec.check(&format!("GET {path}"), &Value::Null, &reply);
        }
    }

    /// Starts the daemon again, on a store with one byte changed.
    fn spoil_store(&mut self, offset: usize, byte: u8) {
        self.world.ctl("stop").ok();
        let mut store = std::fs::read(self.world.home.join("store.bin")).unwrap();
        store[offset] = byte;
        self.world.write("store.bin", store);
        self.world.ctl("start").ok();
    }
}

#[test]
fn it_describes_every_reply_and_nothing_that_never_comes() {
    let mut tour = Tour { world: World::new(), spec: Spec::new() };
    tour.world.append(&format!("[agents.own]\nacts_as = 'user'\nclient_id = '{MAIL_CLIENT_ID}'"));
    tour.world.append("[agents.ruled]\nacts_as = 'user'\napis.tickets.ask = ['POST /a']");
    tour.world.ctl("start").ok();
    tour.bare("GET /v1/status", "", "ok");
    tour.post("/v1/token", json!({"scopes": "User.Read"}), "login_required");
    tour.world.ctl("login --agent own").ok();
    tour.logins();
    tour.tokens();
    tour.refusals();
    tour.gateway();
    tour.bare("GET /v1/status", "", "ok");
    tour.bare("GET /v1/accounts", "", "ok");
    tour.bare("DELETE /v1/accounts/{id}", ANA, "ok");
    tour.bare("DELETE /v1/accounts/{id}", ANA, "bad_request");

    // Only a bug brings the first. Elsewhere than on Linux, the second would take the real keyring.
    let mut unreachable = vec!["internal 500", "store_locked 503"];
    if cfg!(target_os = "linux") {
        // This byte says that the key is in the keyring, and there is none.
        tour.spoil_store(11, 1);
        tour.bare("GET /v1/accounts", "", "store_locked");
        unreachable.pop();
    }
    tour.spoil_store(0, b'x');
    assert_eq!(tour.bare("GET /v1/status", "", "ok")["store"]["state"], "damaged");
    assert_eq!(tour.spec.unseen(), unreachable);
}

#[test]
fn a_value_that_strays_from_it_is_caught() {
    let mut spec = Spec::new();
    let schema = json!({"$ref": "#/components/schemas/Login"});
    let good = json!({"id": "i", "url": "u", "expires_at": 1, "state": "done"});
    spec.fit(&good, &schema).unwrap();
    for (field, value) in [
        ("expires_at", json!("1")),
        ("state", json!("x")),
        ("new", json!(1)),
        ("account", json!({})),
    ] {
        let mut bad = good.clone();
        bad[field] = value;
        assert!(spec.fit(&bad, &schema).is_err(), "{bad}");
    }
}
