//! The pages that a person sees. They ask for no password, so no one types a real one in.

use crate::tenant::directory::Directory;
use crate::wire::callback::Callback;
use crate::wire::http::{Form, Request};

const STYLE: &str = "\
:root{color-scheme:light dark}\
body{font:16px/1.5 system-ui,sans-serif;max-width:26rem;margin:12vh auto;padding:0 1rem}\
h1{font-size:1.5rem}p{overflow-wrap:anywhere}footer,small{opacity:.7}footer{margin-top:2rem}\
button,input{display:block;box-sizing:border-box;width:100%;margin:.5rem 0;padding:.6rem .9rem;\
font:inherit;text-align:left;border:1px solid #8888;border-radius:.4rem}button{cursor:pointer}";

pub(crate) fn front() -> String {
    notice("entraclaw sandbox", "The tenant is running. Enter device codes at /devicelogin.")
}

pub(crate) fn portal() -> String {
    notice("Guest Wi-Fi", "Accept the terms to get online.")
}

pub(crate) fn notice(title: &str, text: &str) -> String {
    page(title, &format!("<p>{}</p>", escape(text)))
}

pub(crate) fn device(directory: &Directory, code: &str, problem: Option<&str>) -> String {
    let body = format!(
        r#"<p>{}</p><form method="post" action="/devicelogin"><label>Code
<input name="user_code" value="{}" autocomplete="off" autofocus required></label>{}</form>"#,
        escape(problem.unwrap_or("Enter the code from your terminal, then pick an account.")),
        escape(code),
        accounts(directory),
    );
    page("Sign in", &body)
}

pub(crate) fn sign_in(directory: &Directory, app: &str, request: &Request, form: &Form) -> String {
    let body = format!(
        r#"<p><b>{}</b> asks for: {}</p><form method="post" action="{}">{}{}</form>"#,
        escape(app),
        escape(form.text("scope")),
        escape(&request.path),
        hidden(&form.fields),
        accounts(directory),
    );
    page("Pick an account", &body)
}

pub(crate) fn form_post(callback: &Callback) -> String {
    let body = format!(
        r#"<form method="post" action="{}">{}<button>Continue</button></form>
<script>document.forms[0].submit()</script>"#,
        escape(&callback.redirect_uri),
        hidden(&callback.fields),
    );
    page("Returning to the app", &body)
}

fn accounts(directory: &Directory) -> String {
    let people = directory.users.iter().filter(|user| user.parent.is_none());
    let buttons = people.map(|user| {
        let name = escape(&user.name);
        let shown = escape(&user.display_name);
        format!(r#"<button name="user" value="{name}">{shown}<br><small>{name}</small></button>"#)
    });
    buttons.chain([r#"<button name="decline" value="1">Cancel</button>"#.into()]).collect()
}

fn hidden<'a>(fields: impl IntoIterator<Item = (&'a String, &'a String)>) -> String {
    let inputs = fields.into_iter().map(|(name, value)| {
        format!(r#"<input type="hidden" name="{}" value="{}">"#, escape(name), escape(value))
    });
    inputs.collect()
}

fn page(title: &str, body: &str) -> String {
    let title = escape(title);
    format!(
        r#"<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{title}</title><style>{STYLE}</style>
<h1>{title}</h1>
{body}
<footer>entraclaw sandbox: a made-up tenant on this machine.</footer></html>
"#
    )
}

fn escape(text: &str) -> String {
    (text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;"))
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}
