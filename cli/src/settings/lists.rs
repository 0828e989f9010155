//! Edits to a list in TOML that keep its layout, and leave each comment beside its own entry.

use toml_edit::{Array, Item, RawString, Value};

/// A lone string becomes a list of one.
pub(super) fn of(item: &mut Item) -> Option<&mut Array> {
    let value = item.as_value_mut()?;
    if let Some(only) = value.as_str() {
        let decor = value.decor().clone();
        *value = Array::from_iter([only]).into();
        *value.decor_mut() = decor;
    }
    value.as_array_mut()
}

fn position(list: &Array, text: &str) -> Option<usize> {
    list.iter().position(|entry| entry.as_str().map(str::trim) == Some(text))
}

fn raw(text: Option<&RawString>) -> &str {
    text.and_then(RawString::as_str).unwrap_or_default()
}

pub(super) fn add(list: &mut Array, text: &str) {
    if position(list, text).is_some() {
        return;
    }
    let mut end = String::new();
    let mut indent = "    ".to_owned();
    if let Some(last) = list.iter_mut().last() {
        end += raw(last.decor().suffix());
        indent = raw(last.decor().prefix()).rsplit_once('\n').map_or(indent, |(_, own)| own.into());
        last.decor_mut().set_suffix("");
    }
    end += raw(Some(list.trailing()));
    let (before, after) = match end.rsplit_once('\n') {
        Some((comments, rest)) => (format!("{comments}\n{indent}"), format!("\n{rest}")),
        None => (if list.is_empty() { "" } else { " " }.into(), end),
    };
    list.push_formatted(Value::from(text).decorated(before, ""));
    list.set_trailing(after);
}

pub(super) fn remove(list: &mut Array, text: &str) {
    let Some(at) = position(list, text) else { return };
    let gone = list.remove(at);
    let around = [gone.decor().prefix(), gone.decor().suffix()].map(raw);
    let comments = around.iter().filter(|text| text.contains('#')).copied().collect::<String>();
    match list.get_mut(at) {
        Some(next) => {
            let own = raw(next.decor().prefix());
            let own = if at == 0 && !own.contains('\n') { "" } else { own };
            let prefix = comments + own;
            next.decor_mut().set_prefix(prefix);
        }
        None => {
            let trailing = comments + raw(Some(list.trailing()));
            list.set_trailing(trailing);
        }
    }
}

#[cfg(test)]
mod tests {
    use toml_edit::DocumentMut;

    use super::*;

    fn edited(text: &str, change: fn(&mut Array, &str), entry: &str) -> String {
        let mut document: DocumentMut = format!("a = {text}").parse().unwrap();
        change(of(&mut document["a"]).unwrap(), entry);
        document.to_string().trim_end().strip_prefix("a = ").unwrap().into()
    }

    #[test]
    fn a_new_entry_follows_the_layout_and_takes_no_other_entrys_comment() {
        for (before, after) in [
            ("[]", r#"["n"]"#),
            ("'x' # c", r#"["x", "n"] # c"#),
            ("[ 'x' ]", r#"[ 'x', "n" ]"#),
            ("['n']", "['n']"),
            ("[\n  'x', # c\n]", "[\n  'x', # c\n  \"n\",\n]"),
            ("[\n\t'x' # c\n]", "[\n\t'x', # c\n\t\"n\"\n]"),
        ] {
            assert_eq!(edited(before, add, "n"), after);
        }
    }

    #[test]
    fn a_removed_entry_leaves_every_comment() {
        assert_eq!(edited("['n', 'x']", remove, "n"), "['x']");
        let left = edited("[\n 'x', # of x\n 'n', # of n\n 'y',\n]", remove, "n");
        assert!(
            left.contains("'x', # of x\n")
                && left.contains("# of n\n 'y'")
                && !left.contains("'n'"),
            "{left}"
        );
    }
}
