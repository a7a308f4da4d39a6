//! Narrows a proof of infeasibility down to a few constraints, for an error message.
//!
//! The method is a deletion filter: a constraint is dropped if a trial solve without it still
//! proves a conflict.

use crate::Result;
use crate::solver::projection::dual::unless_refuted;

/// The multiply-adds that all trials may take. That is a few milliseconds, so an error takes little
/// longer than a solve.
const BUDGET: f64 = 2e7;
/// A trial that has not proved a conflict in this many steps counts as feasible.
pub const TRIAL_STEPS: usize = 200;
/// The most names in a message.
const MAX_SHOWN: usize = 8;

/// Whether a trial ended with a proof of infeasibility.
pub fn is_refuted(trial: Result<()>) -> Result<bool> {
    unless_refuted(trial).map(|solved| solved.is_none())
}

/// Whether a trial that costs `work` fits in the budget.
pub fn is_affordable(work: f64) -> bool {
    work <= BUDGET
}

/// A subset of `suspects` that still `conflicts`. The likeliest suspects must come first, and one
/// trial costs `work`. Prefixes of doubling length are tried first, and then single deletions. If
/// the budget suffices, no member of the subset can be left out.
pub fn narrowed(
    mut suspects: Vec<usize>,
    work: f64,
    mut conflicts: impl FnMut(&[usize]) -> Result<bool>,
) -> Result<Vec<usize>> {
    let mut trials = 0..((BUDGET / work) as usize).min(500);
    let mut length = 1;
    while length < suspects.len() && trials.next().is_some() {
        if conflicts(&suspects[..length])? {
            suspects.truncate(length);
        }
        length *= 2;
    }
    for place in (0..suspects.len()).rev() {
        let mut others = suspects.clone();
        others.remove(place);
        if !others.is_empty() && trials.next().is_some() && conflicts(&others)? {
            suspects = others;
        }
    }
    Ok(suspects)
}

/// "a, b and c", for the first few of `items` in rising order.
pub fn listed(items: &[usize], name: impl Fn(usize) -> String) -> String {
    let mut shown = items[..items.len().min(MAX_SHOWN)].to_vec();
    shown.sort_unstable();
    let mut names: Vec<String> = shown.into_iter().map(name).collect();
    if items.len() > MAX_SHOWN {
        names.push(format!("{} more", items.len() - MAX_SHOWN));
    }
    match names.split_last() {
        Some((last, others @ [_, ..])) => format!("{} and {last}", others.join(", ")),
        _ => names.concat(),
    }
}
