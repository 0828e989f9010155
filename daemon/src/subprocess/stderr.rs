//! What an error may quote of a command's stderr. It reaches agents, the log and the audit trail.

use entraclaw_common::text::printable;
use zeroize::Zeroizing;

const SHOWN: usize = 300;
/// In the name of a flag or a variable.
const SECRET_WORDS: &[&str] = &["pin", "pass", "secret", "token"];

/// Its end, on one line.
pub(super) fn summary(stderr: &[u8], stdout: &[u8], arguments: &[String]) -> String {
    let stderr = String::from_utf8_lossy(stderr);
    let stdout = String::from_utf8_lossy(stdout);
    let stdout = Zeroizing::new(stdout.into_owned());
    // A shell under `set -x` shows each value that it handles.
    let mut said =
        stderr.lines().filter(|line| !line.starts_with('+')).collect::<Vec<_>>().join(" ");
    let key = stdout.lines().next().map(str::trim).filter(|line| line.len() >= 8);
    for secret in key.into_iter().chain(secrets(arguments)) {
        said = said.replace(secret, "<hidden>");
    }
    let said = said.split_whitespace().collect::<Vec<_>>().join(" ");
    match said.char_indices().rev().nth(SHOWN) {
        Some((from, _)) => format!("…{}", printable(&said[from..])),
        None => printable(&said).into_owned(),
    }
}

/// The values of the likes of `--pin 1234` and `PIN=1234`, also within one argument.
fn secrets(arguments: &[String]) -> Vec<&str> {
    let is_secret = |name: &str| {
        name == "-p" || SECRET_WORDS.iter().any(|word| name.to_lowercase().contains(word))
    };
    let words: Vec<_> = arguments.iter().flat_map(|argument| argument.split_whitespace()).collect();
    let after_flags = words.windows(2).filter_map(|pair| {
        (pair[0].starts_with('-') && !pair[0].contains('=') && is_secret(pair[0]))
            .then_some(pair[1])
    });
    let assigned = words.iter().filter_map(|word| word.split_once('='));
    let assigned = assigned.filter(|(name, _)| is_secret(name)).map(|(_, value)| value);
    let values = after_flags.chain(assigned).map(|value| value.trim_matches(['"', '\'']));
    values.filter(|value| value.len() >= 4 && !value.starts_with('-')).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pin_or_a_key_is_left_out_and_the_cause_is_not() {
        for (arguments, stdout, stderr) in [
            (&["tool --pin 918273"][..], "", "env: 'tool --pin 918273': not found"),
            (&["-p", "918273"], "", "usage: -p 918273: not found"),
            (&["USER_PIN='918273'", "tool"], "", "918273 not found"),
            (&[], "", "+ K=918273\nnot found"),
            (&[], "key-918273\n", "key-918273 not found"),
        ] {
            let arguments: Vec<_> = arguments.iter().map(ToString::to_string).collect();
            let said = summary(stderr.as_bytes(), stdout.as_bytes(), &arguments);
            assert!(said.ends_with("not found") && !said.contains("918273"), "{said}");
        }
    }
}
