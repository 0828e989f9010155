//! Rules that are wrong.

use crate::support::*;

#[test]
fn a_wrong_rule_is_a_config_error_with_its_line() {
    let world = World::new();
    let sound = world.read("config.toml") + "\n[agents.a]\nacts_as = 'user'\n";
    let table = |keys: &str| format!("[agents.a.apis.graph]\n{keys}");
    let allow = |rule: &str| table(&format!("allow = [\n'GET /ok',\n'{rule}']"));
    for (text, why) in [
        (allow("/v1.0/me"), "is not a method and a path"),
        (allow("TRACE /x"), "never passed on"),
        (allow("GET v1.0/me"), "begin with a slash"),
        (allow("GET /me?$top=1"), "has a query"),
        (allow("GET /me/**/x"), "`**`"),
        (allow("GET /me/{id}"), "placeholder"),
        (allow("GET /me/../x"), "different ways"),
        (table("allow = ['* /me/**']\nask = ['POST /me/sendMail']"), "pass unasked"),
        (table("allow = ['GET /a/*']\nask = ['GET /*/b']"), "pass unasked"),
        (table("allow = ['GET /a']\nask = ['get /A/']"), "pass unasked"),
        (table("allow_tools = ['*']\nask_tools = ['delete_*']"), "pass unasked"),
        (table("allow = []\nallow_tools = []"), "stands beside `allow`"),
        (table("allow_mcp_methods = ['tools/call']"), "cannot allow"),
        (allow("mail.sned"), "is no preset"),
        (table("recipients = ['contoso.com']"), "not one plain address"),
        (table("other_recipients = 'ask'"), "needs `recipients`"),
        (table("allow = ['mail.send']\nlimits = { mail.send = '1/day' }"), "limits no entry"),
        (table("limits = { '*' = '5/week' }"), "is not valid"),
        (table("limits = { '*' = 5 }"), "wrong type"),
        (table("deny = ['DELETE /**']"), "is not a setting"),
        ("[agents.a.apis.grahp]".into(), "names no entry of [apis]"),
        ("apis.graph.allow = []\nhand_out_tokens = true".into(), "is true beside"),
    ] {
        let config = format!("{sound}{text}");
        world.write("config.toml", &config);
        let line = format!("config.toml:{}:", config.lines().count());
        says(&world.error("start", "misconfigured")["message"], &[&line, why]);
    }
    world.write("config.toml", sound + &table("allow = ['GET /me/**']\nask = ['* /**']"));
    world.ctl("start").ok();
}
