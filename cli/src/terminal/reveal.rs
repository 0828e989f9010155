//! Lays out someone else's text for a person to judge, so that nothing in it is hidden. No I/O.

use serde::de::IgnoredAny;

/// Deeper JSON is indented no further, or it would leave no room on a line.
const MAX_DEPTH: usize = 12;

/// `text`, with an escape for each character that would show as nothing or move others about.
pub(crate) fn visible(text: &str) -> String {
    let escape = |character: char| match character {
        _ if !is_hidden(character) => character.to_string(),
        '\t' | '\r' | '\n' => character.escape_default().to_string(),
        _ => character.escape_unicode().to_string(),
    };
    text.chars().map(escape).collect()
}

fn is_hidden(character: char) -> bool {
    // After a letter, `escape_debug` leaves accents alone, and escapes all that is not printable.
    let is_unprintable = || format!("a{character}").escape_debug().count() > 2;
    match character {
        ' '..='~' => false,
        // Fillers and variation selectors, which count as printable and draw nothing.
        '\u{34f}' | '\u{115f}' | '\u{1160}' | '\u{17b4}' | '\u{17b5}' | '\u{180b}'..='\u{180f}' => {
            true
        }
        '\u{2800}' | '\u{3164}' | '\u{fe00}'..='\u{fe0f}' | '\u{ffa0}' | '\u{e0000}'.. => true,
        _ => is_unprintable(),
    }
}

/// The lines of a body, each `visible` and at most `width` columns wide.
pub(crate) fn body(text: &str, width: usize) -> Vec<String> {
    let is_json = serde_json::from_str::<IgnoredAny>(text).is_ok();
    let text = if is_json { indented(text) } else { text.into() };
    text.split('\n').flat_map(|line| wrap(&visible(line), width)).collect()
}

/// Works on the text, since parsing would drop a key that repeats and round a long number.
fn indented(json: &str) -> String {
    let mut out = String::new();
    let mut depth = 0usize;
    let mut in_string = false;
    let line = |depth: usize| format!("\n{}", "  ".repeat(depth.min(MAX_DEPTH)));
    let mut rest = json.chars();
    while let Some(character) = rest.next() {
        match character {
            '\\' => out += &unescaped(&mut rest, &line(depth + 1)),
            '"' => {
                in_string = !in_string;
                out.push('"');
            }
            _ if in_string => out.push(character),
            '{' | '[' if rest.as_str().trim_start().starts_with(['}', ']']) => {
                out.extend([character].into_iter().chain(rest.find(|next| !next.is_whitespace())));
            }
            '{' | '[' => {
                depth += 1;
                out += &format!("{character}{}", line(depth));
            }
            '}' | ']' => {
                depth = depth.saturating_sub(1);
                out += &format!("{}{character}", line(depth));
            }
            ',' => out += &format!(",{}", line(depth)),
            ':' => out += ": ",
            _ => out.extend(Some(character).filter(|character| !character.is_whitespace())),
        }
    }
    out
}

/// What to show for the escape that begins `rest`. A line break keeps its mark, so that a string
/// cannot pass for the JSON around it.
fn unescaped(rest: &mut std::str::Chars<'_>, new_line: &str) -> String {
    let code = rest.as_str().strip_prefix('u').and_then(|digits| digits.get(..4));
    let coded = code.and_then(|code| char::from_u32(u32::from_str_radix(code, 16).ok()?));
    if let Some(character) =
        coded.filter(|coded| !is_hidden(*coded) && !['"', '\\'].contains(coded))
    {
        rest.nth(4);
        return character.into();
    }
    match rest.next().unwrap_or_default() {
        'n' => format!("\\n{new_line}"),
        other => format!("\\{other}"),
    }
}

/// Breaks `line` after spaces where it can. What follows keeps the line's indent.
pub(crate) fn wrap(line: &str, width: usize) -> Vec<String> {
    // Counting every East Asian character and symbol as wide can only break a line early.
    let columns =
        |text: &str| text.chars().map(|c| 1 + usize::from(c >= '\u{1100}')).sum::<usize>();
    let indent = " ".repeat((line.len() - line.trim_start_matches(' ').len()).min(width / 2));
    let mut lines = Vec::new();
    let mut current = String::new();
    let mut used = 0;
    for word in line.split_inclusive(' ') {
        let fits_a_line = indent.len() + columns(word) <= width;
        for piece in word.split_inclusive(|_| !fits_a_line) {
            if used + columns(piece) > width {
                lines.push(std::mem::replace(&mut current, indent.clone()));
                used = indent.len();
            }
            current += piece;
            used += columns(piece);
        }
    }
    lines.push(current);
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_would_hide_or_move_text_is_spelled_out_and_other_scripts_are_not() {
        let shown = visible("a\u{1b}[2K\r\u{202e}\u{200b}\u{61c}\u{3164}\u{e0041}b");
        assert_eq!(shown, r"a\u{1b}[2K\r\u{202e}\u{200b}\u{61c}\u{3164}\u{e0041}b");
        assert_eq!(visible("é 日本 हिन्दी \"x\""), "é 日本 हिन्दी \"x\"");
    }

    #[test]
    fn json_is_laid_out_with_all_that_it_says() {
        let json = r#"{"to":"\u0061na","to":[ ],"n":1e999,"text":"a,\"b\"\nc\u202e"}"#;
        let expected = [
            "{",
            r#"  "to": "ana","#,
            r#"  "to": [],"#,
            r#"  "n": 1e999,"#,
            r#"  "text": "a,\"b\"\n"#,
            r#"    c\u202e""#,
            "}",
        ];
        assert_eq!(body(json, 80), expected);
    }

    #[test]
    fn wrapping_loses_nothing_and_overflows_nowhere() {
        let line = format!("{} {}", "word ".repeat(30), "x".repeat(90));
        let lines = wrap(&line, 40);
        assert!(lines.iter().all(|line| line.len() <= 40) && lines[0].ends_with("word "));
        assert_eq!(lines.concat(), line);
    }
}
