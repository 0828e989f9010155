//! Each parameter is honoured or refused, never dropped, however its name is spelled.
//!
//! Input: a query.
#![no_main]

use entraclaw_common::report::{ActsAs, AgentReport};
use entraclaw_fuzz::assert_showable;
use entraclaw_gateway::SidecarOptions as Options;

libfuzzer_sys::fuzz_target!(|query: &str| {
    let pairs: Vec<_> = form_urlencoded::parse(query.as_bytes()).into_owned().collect();
    let shouted = pairs.iter().map(|(name, value)| (name.to_ascii_uppercase(), value));
    let shouted = form_urlencoded::Serializer::new(String::new()).extend_pairs(shouted).finish();
    let (options, shouted) = match (Options::parse(query), Options::parse(&shouted)) {
        (Ok(options), Ok(shouted)) => (options, shouted),
        (Err(error), Err(_)) => return assert_showable(&error),
        _ => panic!("the case of a name has counted"),
    };
    for has_bearer in [false, true] {
        let Ok(agent) = options.choose(agents(), has_bearer) else { continue };
        assert_eq!(shouted.choose(agents(), has_bearer).unwrap().name, agent.name);
        assert_eq!(shouted.request_for(&agent), options.request_for(&agent));
        for (name, value) in pairs.iter().filter(|(_, value)| !value.is_empty()) {
            assert!(is_honoured(name, value, &options, &agent), "{name}={value} is dropped");
        }
    }
});

fn is_honoured(name: &str, value: &str, options: &Options, agent: &AgentReport) -> bool {
    let request = options.request_for(agent);
    let call = &options.call;
    let is = |held: &Option<String>| held.as_ref().is_some_and(|it| it.eq_ignore_ascii_case(value));
    let is_among = |pairs: &[(String, String)]| pairs.iter().any(|(_, held)| held == value);
    let is_on = value.eq_ignore_ascii_case("true");
    let name = name.to_ascii_lowercase();
    match name.strip_prefix("optionsoverride.").unwrap_or(&name) {
        "agentidentity" => is(&agent.identity),
        // The daemon checks a user that the gateway cannot.
        "agentusername" | "agentuserid" => is(&agent.user) || is(&request.account),
        "requestapptoken" if is_on => agent.acts_as == ActsAs::Itself && !options.exchanges(),
        "requestapptoken" => options.exchanges() || agent.acts_as == ActsAs::AgentUser,
        "scopes" => value.split_ascii_whitespace().all(|scope| {
            let sent = request.scopes.as_slice();
            sent.iter().any(|it| it.to_lowercase().starts_with(&scope.to_lowercase()))
        }),
        "acquiretokenoptions.tenant" => is(&request.tenant),
        "acquiretokenoptions.claims" => is(&request.claims),
        "acquiretokenoptions.forcerefresh" => request.force_refresh == is_on,
        "acquiretokenoptions.correlationid" => true,
        "relativepath" => call.path == value,
        "httpmethod" => call.method == Some(value.to_uppercase()),
        "contenttype" | "acceptheader" => is_among(&call.headers),
        name if name.starts_with("extraheaderparameters.") => is_among(&call.headers),
        name if name.starts_with("extraqueryparameters.") => is_among(&call.query),
        _ => false,
    }
}

fn agents() -> Vec<AgentReport> {
    let agent = |name: &str, acts_as, identity: Option<&str>, user: Option<&str>| AgentReport {
        name: name.into(),
        acts_as,
        app: identity.map(|_| "blueprint".into()),
        identity: identity.map(Into::into),
        user: user.map(Into::into),
        tenant: "contoso.example".into(),
        ..AgentReport::default()
    };
    vec![
        agent("person", ActsAs::User, None, None),
        agent("reviewer", ActsAs::User, Some("a"), None),
        agent("autonomous", ActsAs::Itself, Some("b"), None),
        agent("teammate", ActsAs::AgentUser, Some("a"), Some("mate@contoso.example")),
    ]
}
