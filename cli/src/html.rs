//! HTML as text, with all that a mail program could show, fetch or link to. Text that a style would
//! hide is shown, since it is sent all the same.

use html5gum::{DefaultEmitter, Token, Tokenizer};

#[rustfmt::skip]
const BLOCKS: [&str; 16] = [
    "br", "p", "div", "li", "tr", "h1", "h2", "h3", "h4", "h5", "h6", "hr", "table", "blockquote", "pre", "title",
];
const LINKS: [&str; 8] =
    ["href", "src", "srcset", "action", "formaction", "background", "poster", "data"];

pub(crate) fn to_text(html: &str) -> String {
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
                // Inside `svg`, `<style/>` closes itself, and what follows is drawn.
                in_code = ["style", "script"].contains(&&*name) && !tag.self_closing;
                text += gap(&name);
                for (key, value) in &tag.attributes {
                    let [key, value] = [&key[..], &value[..]].map(string);
                    match (&*name, &*key) {
                        ("a", "href") => text += &std::mem::replace(&mut link, target(&value)),
                        (_, "style") => text += &targets_in(&value),
                        (_, "xmlns") => {}
                        _ if LINKS.iter().any(|link| key.rsplit(':').next() == Some(link))
                            || is_address(&value) && !key.starts_with("xmlns:") =>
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
    let is_base64 = |byte: u8| byte.is_ascii_alphanumeric() || b"+/=\r\n".contains(&byte);
    let picture = address.strip_prefix("data:image/").and_then(|it| it.split_once(";base64,"));
    match picture.is_some_and(|(kind, data)| kind.bytes().chain(data.bytes()).all(is_base64)) {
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
        // Inside `svg` or `math`, a tag in it is read as a tag.
        _ if code.replace("<!--", "").contains('<') => aside("a style or script", code),
        length => format!(" [a style or script of {length} characters{}] ", targets_in(code)),
    }
}

fn is_address(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    ["//", "http:", "https:"].iter().any(|sign| text.contains(sign))
}

/// CSS can spell any letter with a backslash, those of `url` too.
fn targets_in(code: &str) -> String {
    let mut targets = String::new();
    let mut in_url = false;
    for piece in code.split_inclusive(['(', ')']) {
        let words = piece.split(|it: char| it.is_whitespace() || "\"'()<>".contains(it));
        let shown = words
            .filter(|word| !word.is_empty() && (in_url || is_address(word) || word.contains('\\')));
        targets.extend(shown.map(target));
        let piece = piece.to_ascii_lowercase();
        in_url = piece.ends_with("url(") || piece.ends_with('(') && piece.contains('\\');
    }
    targets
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
