//! The wait for a person, which every sign-in shares.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{io, thread};

use entraclaw_client::Client;
use entraclaw_common::errors::{LOGIN, internal, login_required};
use entraclaw_common::time;
use entraclaw_common::wire::accounts::{PASTE_REDIRECT, PastedRedirect};
use entraclaw_proto::{Account, Login, LoginState};
use serde_json::json;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::failure::{Failure, Result};
use super::output::{BOLD, DIM, Output, Paint};
use super::{browser, input, output};
use crate::daemon::control::ask;
use crate::platform;

/// Tells the person what to do, and waits for them. Ctrl-C cancels the sign-in.
pub(crate) fn wait(client: &Client, login: &Login, out: Output) -> Result<Account> {
    let interrupted = Arc::new(AtomicBool::new(false));
    let over = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        // Once the wait is over, the signals end the command as usual.
        signal_hook::flag::register_conditional_default(signal, over.clone())
            .and_then(|_| signal_hook::flag::register(signal, interrupted.clone()))
            .map_err(|error| internal(format!("cannot catch Ctrl-C: {error}")))?;
    }
    // Before the address is shown, so that no paste meets the terminal's limit.
    let long_lines = login.user_code.is_none().then(platform::LongLines::allow).flatten();
    let mut pasting = long_lines.is_some();
    instruct(login, pasting, out);
    let (tell, outcome) = mpsc::channel();
    let poller = client.clone();
    let id = login.id.clone();
    thread::spawn(move || {
        let mut polls = std::iter::repeat_with(|| poller.poll_login(&id));
        let _ = tell.send(
            polls.find(|poll| !poll.as_ref().is_ok_and(|login| login.state == LoginState::Pending)),
        );
    });
    let live = output::is_screen(&io::stderr()) && !out.json;
    let mut shown = None;
    let ended = loop {
        let left = login.expires_at.saturating_sub(time::now());
        // Redrawing the line would wipe what the person is pasting.
        if live && !pasting && shown.replace(left) != Some(left) {
            let countdown =
                format!("Waiting, {}:{:02} left. Ctrl-C cancels. ", left / 60, left % 60);
            output::say(&format!("\r\x1b[K{}", Paint::stderr().with(DIM, &countdown)));
        }
        pasting = pasting && !take_pasted(client, login);
        match outcome.recv_timeout(Duration::from_millis(50)) {
            Err(mpsc::RecvTimeoutError::Timeout) if !interrupted.load(Ordering::Relaxed) => {}
            ended => break ended.ok().flatten(),
        }
    };
    over.store(true, Ordering::Relaxed);
    output::say(if live { "\r\x1b[K" } else { "" });
    let Some(ended) = ended else {
        let _ = client.cancel_login(&login.id);
        let cancelled = login_required("the sign-in was cancelled", LOGIN);
        return Err(Failure { code: 130, ..cancelled.into() });
    };
    Ok(ended?.account.ok_or_else(|| internal("the sign-in ended with no account"))?)
}

fn instruct(login: &Login, pasting: bool, out: Output) {
    let paint = Paint::stderr();
    let url = paint.with(BOLD, &login.url);
    let left = time::span(login.expires_at.saturating_sub(time::now()) + 1);
    let opened = login.user_code.is_none() && browser::open(&login.url);
    let paste = match pasting {
        true => {
            "If that browser is on another machine, it ends on a localhost page that does not load.\n\
             Paste that page's address here, and press Enter.\n\n"
        }
        false => "",
    };
    output::say(&match &login.user_code {
        _ if out.json => format!("{}\n", json!(login)),
        Some(code) => format!(
            "Open {url} and enter this code within {left}:\n\n    {}\n\n",
            paint.with(BOLD, code)
        ),
        None if opened => {
            format!("Sign in in the browser. If none has opened, go to:\n\n{url}\n\n{paste}")
        }
        None => format!("Open this address in a browser:\n\n{url}\n\n{paste}"),
    });
}

/// Passes on a line that has been pasted, if any, and returns whether the daemon took it.
fn take_pasted(client: &Client, login: &Login) -> bool {
    let line = input::typed().try_recv().ok().map(platform::LongLines::edit);
    let Some(line) = line.filter(|line| !line.trim().is_empty()) else {
        return false;
    };

    let taken = ask(client, &PASTE_REDIRECT.of(&login.id), &PastedRedirect { url: line.into() });
    taken.inspect_err(|error| output::warn(&error.to_string())).is_ok()
}
