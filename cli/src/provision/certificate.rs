//! This machine's certificate on a blueprint, and its rotation.

use entraclaw_common::errors::{Error, Remedy, bad_request, misconfigured};
use entraclaw_common::text::count;
use entraclaw_common::wire::credentials::{CERTIFICATE_DAYS, KeyAction, Keys};
use entraclaw_common::wire::settings::AppSettings;
use serde_json::{Value, json};

use super::blueprint;
use super::context::Context;
use super::graph::Object;
use super::operator::Progress;
use super::permissions::{CREDENTIALS, READ_APPS, READ_BLUEPRINTS};
use super::retry::{Attempt, AttemptError};
use super::run::{Applied, Found, Run, not_yet};
use crate::terminal::failure::{Failure, Result};

const UPLOAD: &str = "add this machine's certificate to the blueprint";
/// Within the cap of 180 days that Microsoft recommends.
const SHORTER_DAYS: u32 = 170;

/// Gives the blueprint a credential on this machine, unless it has one. `days` is `--days`.
pub(super) fn ensure(run: &Run, app: &str, blueprint: &Value, days: Option<u32>) -> Result {
    let unused = |hint: &str| {
        let message =
            format!("`--days` is for a new certificate, and app `{app}` has a credential");
        if days.is_some() { Err(bad_request(message, hint).into()) } else { Ok(()) }
    };
    let keys = match run.context.settings.apps.iter().find(|known| known.name == app) {
        _ if blueprint.is_null() => Keys::default(),
        Some(known) if known.has_signer => {
            unused("leave it out")?;
            let Keys { current, .. } = run.context.keys(app, &known.client_id, KeyAction::Show)?;
            return upload(run, blueprint, &current.into()).map_err(advise_for_signer);
        }
        Some(known) if !known.saved => return unused("leave it out"),
        _ => run.context.keys(app, blueprint.text("appId"), KeyAction::Show)?,
    };
    if keys.has_secret {
        return unused("leave it out");
    }
    let Some(current) = keys.current.as_deref() else {
        return renew(run, app, blueprint, &keys, days);
    };
    // A certificate ends in its signature, which tells it from any other.
    let refused =
        format!("refused {}", current.get(current.len().saturating_sub(40)..).unwrap_or(current));
    if !run.journal.borrow().has(&refused) {
        if let Some(days) = days.filter(|days| Some(*days) != keys.current_days) {
            return unused(&format!(
                "leave it out, or run `entraclawctl provision rotate {app} --days {days}`"
            ));
        }
        let Err(failure) = upload(run, blueprint, &current.into()) else { return Ok(()) };
        let Some(error) = refusal(&failure) else { return Err(failure) };
        run.journal.borrow_mut().mark(&refused)?;
        run.context.operator.report(Progress::Setback(error));
    }
    renew(run, app, blueprint, &keys, days)?;
    // Or `rotate` would take it for the last step of a rotation.
    if run.announce("forget the certificate that Graph refused") {
        run.context.keys(app, blueprint.text("appId"), KeyAction::ForgetRetired)?;
    }
    Ok(())
}

/// Goes on with the key that a run which was cut off has made, if that is what was `asked` for.
fn renew(run: &Run, app: &str, blueprint: &Value, held: &Keys, asked: Option<u32>) -> Result {
    let keys = |action| run.context.keys(app, blueprint.text("appId"), action);
    // What the tenant took last time is the best guess at what it takes.
    let usual = held.current_days.unwrap_or(CERTIFICATE_DAYS).clamp(1, CERTIFICATE_DAYS);
    let mut days = asked.or(held.pending_days).unwrap_or(usual);
    let mut pending =
        held.pending.clone().filter(|_| asked.is_none() || asked == held.pending_days);
    loop {
        let lasts = count(days.into(), "day");
        let step = format!(
            "make a key, which stays in the encrypted store, and a certificate for {lasts}"
        );
        if pending.is_none() && run.announce(&step) {
            // A daemon from before an upgrade may still be running, and knows only `Make`.
            let is_plain = days == CERTIFICATE_DAYS && held.pending.is_none();
            pending =
                keys(if is_plain { KeyAction::Make } else { KeyAction::MakeFor(days) })?.pending;
        }
        let Err(mut failure) = upload(run, blueprint, &pending.take().into()) else { break };
        let Some(error) = refusal(&failure) else { return Err(failure) };
        keys(KeyAction::Discard)?;
        if error.remedy != Some(Remedy::ShorterCertificate)
            || asked.is_some()
            || days <= SHORTER_DAYS
        {
            if let Some(error) = &mut failure.error {
                error.message += &format!(" The certificate was for {lasts}.");
            }
            return Err(failure);
        }
        run.context.operator.report(Progress::Setback(error));
        days = SHORTER_DAYS;
    }
    if run.announce("prove the new certificate, and begin to use it") {
        run.context.retry(|| keys(KeyAction::Adopt).map_err(AttemptError::of_token))?;
    }
    Ok(())
}

/// `--days` cannot shorten a certificate that is not ours to make.
fn advise_for_signer(mut failure: Failure) -> Failure {
    if let Some(error) =
        failure.error.as_mut().filter(|error| error.remedy == Some(Remedy::ShorterCertificate))
    {
        error.hint = "make a certificate for the same key that lasts fewer days, put it in `certificate_file`, and run this again".into();
    }
    failure
}

/// The error of an upload, if Graph would give the same certificate the same answer again.
fn refusal(failure: &Failure) -> Option<&Error> {
    failure.error.as_deref().filter(|error| {
        matches!(error.remedy, Some(Remedy::ShorterCertificate | Remedy::OtherCertificate))
    })
}

fn upload(run: &Run, blueprint: &Value, certificate: &Value) -> Result {
    let look = || {
        let mut all = registered(run, blueprint)?;
        if all.iter().any(|one| one["key"] == *certificate) {
            return Ok(Found::Done(all.into()));
        }
        all.push(json!({
            "type": "AsymmetricX509Cert", "usage": "Verify", "key": certificate,
            "displayName": "entraclaw",
        }));
        replace(blueprint, all)
    };
    run.ensure(UPLOAD, CREDENTIALS, &[blueprint, certificate], look).map(drop)
}

/// Graph shows the certificates themselves only when they alone are selected.
fn registered(run: &Run, blueprint: &Value) -> Attempt<Vec<Value>> {
    let path = format!("/applications/{}?$select=keyCredentials", blueprint.id());
    Ok(run.graph.get(READ_APPS, &path)?.items("keyCredentials").into())
}

/// PATCH replaces the list whole, so every other machine's certificate must go back with it.
fn replace(blueprint: &Value, all: Vec<Value>) -> Attempt<Found> {
    if all.iter().any(|one| one.text("key").is_empty()) {
        let message = "Graph withholds one of its other certificates, which a change would drop";
        Err(misconfigured(message, "use `entraclawctl credential set` with one of your own"))?;
    }
    let path = format!("/applications/{}", blueprint.id());
    Ok(Found::ToDo("PATCH", path, json!({ "keyCredentials": all })))
}

/// `name` is an app, or an agent that uses one. Returns the app's name.
pub(crate) fn rotate(
    context: &Context,
    name: &str,
    days: Option<u32>,
) -> Result<Option<Applied<String>>> {
    let AppSettings { name: app, client_id, saved, has_signer } = named_app(context, name)?;
    if *has_signer {
        let message = format!("the key of app `{app}` is with its `sign_command`, so we make none");
        let hint = "make a new key and certificate there, and name them in `sign_command` and `certificate_file`. Then run `entraclawctl provision agent` again, which uploads it, and delete the old certificate in the Entra admin center";
        Err(bad_request(message, hint))?;
    }
    let keys = |action| context.keys(app, client_id, action);
    let first = keys(KeyAction::Show)?;
    if !saved || first.current.is_none() {
        let message = format!("app `{app}` has no certificate in the store");
        let hint = "only those can be rotated; `entraclawctl provision agent` makes one for a blueprint with no other credential";
        Err(bad_request(message, hint))?;
    }
    if first.retired.is_some() && days.is_some() && days != first.current_days {
        let message = "an earlier rotation has made its certificate, and is not finished";
        Err(bad_request(message, "run the command without --days, and then with it"))?;
    }
    let run = Run::begin(context, &[READ_APPS, READ_BLUEPRINTS, CREDENTIALS])?;
    let find = || blueprint::configured(&run, app, client_id);
    let blueprint = run.ensure("find the blueprint", READ_BLUEPRINTS, &[], find)?;
    let steps = || {
        // With a retired certificate on record, an earlier run lacks only its last step.
        let now = keys(KeyAction::Show)?;
        if now.retired.is_none() {
            renew(&run, app, &blueprint, &now, days)?;
        }
        let Keys { current, retired, .. } = keys(KeyAction::Show)?;
        retire(&run, &blueprint, &retired.into(), &current.into())
    };
    if run.plan_and_apply(steps)?.is_none() {
        return Ok(None);
    }
    keys(KeyAction::ForgetRetired)?;
    run.finish(app.clone()).map(Some)
}

fn retire(run: &Run, blueprint: &Value, old: &Value, new: &Value) -> Result {
    let look = || {
        let (gone, kept): (Vec<_>, Vec<_>) =
            registered(run, blueprint)?.into_iter().partition(|one| one["key"] == *old);
        match (gone.is_empty(), kept.iter().any(|one| one["key"] == *new)) {
            (true, _) => Ok(Found::Done(kept.into())),
            // This list is from before the upload, and writing it back would undo that.
            (false, false) => Err(not_yet(UPLOAD)),
            (false, true) => replace(blueprint, kept),
        }
    };
    run.ensure("remove this machine's old certificate", CREDENTIALS, &[old], look).map(drop)
}

fn named_app<'a>(context: &'a Context, name: &str) -> Result<&'a AppSettings> {
    let find = |name: &str| context.settings.apps.iter().find(|app| app.name == name);
    let found = find(name).or_else(|| find(context.agent(name)?.app.as_deref()?));
    let hint = "name the blueprint's entry of [apps]";
    Ok(found.ok_or_else(|| bad_request(format!("config.toml has no [apps.{name}]"), hint))?)
}
