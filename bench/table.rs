//! Samples, and the rows that they become.

pub(crate) fn row(
    work: &str,
    ours: &str,
    baseline: &str,
    result: f64,
    unit: &str,
    target: impl std::ops::RangeBounds<f64>,
) {
    use std::ops::Bound::Included;
    let wanted = match (target.start_bound(), target.end_bound()) {
        (Included(least), Included(most)) => format!("{least} to {most}"),
        (Included(least), _) => format!("at least {least}"),
        (_, Included(most)) => format!("at most {most}"),
        _ => String::new(),
    };
    let verdict = match target.contains(&result) {
        _ if wanted.is_empty() => "",
        true => "met",
        false => "**missed**",
    };
    println!("| {work} | {ours} | {baseline} | {result:.2} {unit} | {wanted} | {verdict} |");
}

pub(crate) fn time(seconds: f64) -> String {
    match seconds {
        ..1e-6 => format!("{:.0} ns", seconds * 1e9),
        ..1e-3 => format!("{:.1} µs", seconds * 1e6),
        _ => format!("{:.2} ms", seconds * 1e3),
    }
}

pub(crate) fn versus(work: &str, ours: f64, name: &str, baseline: f64, most: f64) {
    row(work, &time(ours), &format!("{name} {}", time(baseline)), ours / baseline, "×", ..=most);
}

/// Runs each work in turn, `turns` times over, and returns each one's samples in order of size.
pub(crate) fn in_turns<const N: usize>(
    turns: usize,
    mut works: [&mut dyn FnMut() -> Vec<f64>; N],
) -> [Vec<f64>; N] {
    let mut samples = [const { Vec::new() }; N];
    for _ in 0..turns {
        works.iter_mut().zip(&mut samples).for_each(|(work, samples)| samples.extend(work()));
    }
    samples.iter_mut().for_each(|samples| samples.sort_by(f64::total_cmp));
    samples
}

pub(crate) fn at(percent: usize, sorted: &[f64]) -> f64 {
    sorted[sorted.len() * percent / 100]
}
