//! `approve --always`: the rule that lets such calls pass from now on.

use entraclaw_common::errors::{self, bad_request};
use entraclaw_common::wire::agents::LACKING_SCOPES;
use entraclaw_common::wire::approvals::{Always, Approval};
use entraclaw_rules::graph::Preset;

use crate::commands::shared::edit::edit;
use crate::commands::shared::grant::Grant;
use crate::commands::shared::reload::reload;
use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::{output, reveal};

/// Tells the person what would be written.
pub(super) fn show(call: &Approval) -> errors::Result<&Always> {
    let always = call.always.as_ref().ok_or_else(|| {
        let message =
            "no rule can pass this call and no more, since it is not known whom or what it reaches";
        bad_request(message, "approve it once, or write a rule yourself")
    })?;
    let say = |line: String| output::note(&format!("  {}", reveal::visible(&line)));
    output::note(&format!("The rule, to add under [agents.{}.apis.{}]:", call.agent, call.api));
    if always.begins_recipients || !always.recipients.is_empty() {
        say(format!("recipients = {:?}", always.recipients));
    }
    if always.begins_recipients {
        say("other_recipients = \"ask\"    # Calls to anyone else will wait for you".into());
    }
    // Last, so that a long list of recipients cannot scroll it away.
    if let Some(rule) = always.allow.as_ref().filter(|_| call.tool.is_some()) {
        say(format!("allow_tools = [{rule:?}]"));
    } else if let Some(rule) = &always.allow {
        Preset::named(rule).inspect(|preset| say(format!("# {}, without asking", preset.about)));
        say(format!("allow = [\"{rule}\"]"));
    }
    Ok(always)
}

pub(super) fn write(session: &Session, call: &Approval, always: &Always) -> Result {
    let Approval { agent, api, .. } = call;
    let grant = Grant {
        api: Some(api.clone()),
        allow: always.allow.iter().cloned().collect(),
        recipients: always.recipients.clone(),
        ..Grant::default()
    };
    reload(session)?;
    edit(session, |config| {
        let path = ["agents", agent, "apis", api];
        let table = config.get(&path);
        let table = table.ok_or_else(|| {
            bad_request("the agent's rules have left config.toml", "entraclawctl agents")
        })?;
        let begins_recipients = always.begins_recipients && table.get("recipients").is_none();
        grant.write(config, agent);
        if begins_recipients {
            let keys = [
                ("recipients", toml_edit::Array::new().into()),
                ("other_recipients", "ask".into()),
            ];
            config.add_keys(&path, &keys);
        }
        Ok(())
    })?;
    output::note("The rule is in config.toml.");
    if let Ok(Some(lack)) = session.ask(LACKING_SCOPES.of(agent), &()) {
        output::warn(&lack.message);
        output::note(&format!("next: {}", lack.hint));
    }
    Ok(())
}
