//! Headers that have a server copy or move another path to the call's own. That path is judged too.

use entraclaw_common::text::excerpt;

use crate::overrides::letters;
use crate::rule::{CallRule, Lists};
use crate::target::Target;
use crate::verdict::{Denial, Outline, Table, Verdict, deny};

/// What a header of this name does to the path that it holds, as methods. Azure Storage, S3 and
/// their like all end the name alike.
pub(crate) fn methods(header: &str) -> &'static [&'static str] {
    match letters(header) {
        name if name.ends_with("copysource") => &["GET"],
        name if name.ends_with("renamesource") => &["GET", "DELETE"],
        _ => &[],
    }
}

/// The verdict on each use of a source, by its method.
pub(crate) fn judge(
    table: Table<'_>,
    rules: &Lists<CallRule>,
    call: &Outline<'_>,
) -> Result<Vec<(&'static str, Verdict)>, Denial> {
    let mut verdicts = Vec::new();
    for (name, value) in call.headers {
        for method in methods(name.as_str()) {
            let (path, query) =
                below(call, value.to_str().unwrap_or_default()).ok_or_else(|| {
                    deny(
                        format!("the header {name} names a source that is not below the API's URL"),
                        "read the source and send its content, or name one below that URL",
                    )
                })?;
            let source = Target::new(call, method, path, query);
            let verdict =
                source.and_then(|source| source.judge(table, rules)).map_err(|mut denial| {
                    denial.error.message =
                        format!("as the source in {name}: {}", denial.error.message);
                    Denial { subject: Some(excerpt(&format!("{method} {path}"), 200)), ..denial }
                })?;
            verdicts.push((*method, verdict));
        }
    }
    Ok(verdicts)
}

/// Read as text, since parsing it as a URL would hide what a server may read otherwise.
pub(crate) fn below<'a>(call: &Outline<'_>, source: &'a str) -> Option<(&'a str, &'a str)> {
    let origin = call.base.origin().ascii_serialization();
    let target = source.strip_prefix(&origin).unwrap_or(source);
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let path = path.strip_prefix(call.base.path().trim_end_matches('/'))?;
    path.starts_with('/').then_some((path, query))
}
