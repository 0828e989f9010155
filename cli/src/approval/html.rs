//! HTML as text, with all that a mail program could show, fetch or link to. Text that a style would
//! hide is shown, since it is sent all the same.

use html5gum::{DefaultEmitter, Token, Tokenizer};

#[rustfmt::skip]
const BLOCKS: [&str; 16] = [
    "br", "p", "div", "li", "tr", "h1", "h2", "h3", "h4", "h5", "h6", "hr", "table", "blockquote", "pre", "title",
];
const LINKS: [&str; 8] =
    ["href", "src", "srcset", "action", "formaction", "background", "poster", "data"];

pub(super) fn to_text(html: &str) -> String {
    let mut emitter = DefaultEmitter::default();
    emitter.naively_switch_states(true);
    let mut text = String::new();
    // The target of the link that is open, which follows that link's words.
    let mut link = String::new();
    let mut in_code = false;
    let string = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    for Ok(token) in Tokenizer::new_with_emitter(html, emitter) {
        match token {
            Token::StartTag(tag) => {
                let name = string(&tag.name);
                in_code = ["style", "script"].contains(&&*name);
                text += gap(&name);
                for (key, value) in &tag.attributes {
                    let [key, value] = [&key[..], &value[..]].map(string);
                    match (&*name, &*key) {
                        ("a", "href") => text += &std::mem::replace(&mut link, target(&value)),
                        (_, "style") => text += &targets_in(&value),
                        (_, "xmlns") => {}
                        _ if LINKS.contains(&&*key)
                            || value.contains("//") && !key.starts_with("xmlns:") =>
                        {
                            text += &format!(" [{name}{}] ", target(&value));
                        }
                        (_, "alt" | "title" | "value" | "placeholder") => {
                            text += &aside(&key, &value)
                        }
                        _ => {}
                    }
                }
            }
            Token::EndTag(tag) => {
                in_code = false;
                if &tag.name[..] == b"a" {
                    text += &std::mem::take(&mut link);
                }
                text += gap(&string(&tag.name));
            }
            Token::String(words) if in_code => text += &code(&string(&words)),
            Token::String(words) => {
                text += &string(&words).replace(['\r', '\n', '\t', '\u{a0}'], " ")
            }
            // Outlook shows what some comments hold.
            Token::Comment(words) => text += &aside("comment", &string(&words)),
            _ => {}
        }
    }
    text += &link;
    let lines = text
        .lines()
        .map(|line| line.split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" "));
    lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join("\n")
}

fn gap(tag: &str) -> &'static str {
    match tag {
        "td" | "th" => " ",
        _ if BLOCKS.contains(&tag) => "\n",
        _ => "",
    }
}

/// A picture that is written into the mail leads nowhere, and would fill the screen.
fn target(address: &str) -> String {
    match address.starts_with("data:image/") {
        true => format!(" <a picture of {} characters>", address.len()),
        false => format!(" <{address}>"),
    }
}

fn aside(what: &str, words: &str) -> String {
    match words.trim() {
        "" => String::new(),
        words => format!(" [{what}: {words}] "),
    }
}

fn code(code: &str) -> String {
    match code.trim().len() {
        0 => String::new(),
        length => format!(" [a style or script of {length} characters{}] ", targets_in(code)),
    }
}

fn targets_in(code: &str) -> String {
    let words = code.split(|it: char| it.is_whitespace() || "\"'()<>".contains(it));
    words
        .filter(|word| word.contains("//") || word.to_ascii_lowercase().starts_with("http"))
        .map(target)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_target_and_all_hidden_text_is_shown() {
        let html = r#"<style>p{background:url(//a.example/1)}</style><p>Hi&nbsp;<b>Kim</b>,
            <A HREF="https://b.example/?a&amp;b">contoso.com</a></p><img alt=Pay src=//c.example/2>
            <div style="display:none">secret</div><!--[if mso]><img src="//d.example"><![endif]--><a href=x>open"#;
        let expected = [
            "[a style or script of 32 characters <//a.example/1>]",
            "Hi Kim, contoso.com <https://b.example/?a&b>",
            "[alt: Pay] [img <//c.example/2>]",
            "secret",
            r#"[comment: [if mso]><img src="//d.example"><![endif]] open <x>"#,
        ];
        assert_eq!(to_text(html), expected.join("\n"));
    }
}
