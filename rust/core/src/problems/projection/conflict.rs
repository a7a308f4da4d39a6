//! Narrows a proof of infeasibility down to a few constraints, by a deletion filter.

use crate::{Error, Result};

/// The multiply-adds that are spent on that, about a second's worth.
const BUDGET: f64 = 4e9;
/// A trial that has not proved a conflict in this many steps counts as feasible.
pub const TRIAL_STEPS: usize = 200;
/// The most names in a message.
const MAX_SHOWN: usize = 8;

/// Whether a trial ended with a proof of infeasibility.
pub fn is_refuted(trial: Result<()>) -> Result<bool> {
    match trial {
        Err(Error::InfeasibleConstraints { .. }) => Ok(true),
        other => other.map(|()| false),
    }
}

/// A subset of `suspects` that still `conflicts`, in rising order. The likeliest come first, and one
/// trial costs `work`. If the budget suffices, none of the subset can be left out.
pub fn narrowed(
    mut suspects: Vec<usize>,
    work: f64,
    mut conflicts: impl FnMut(&[usize]) -> Result<bool>,
) -> Result<Vec<usize>> {
    let mut trials = 0..((BUDGET / work) as usize).clamp(3, 500);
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
    suspects.sort_unstable();
    Ok(suspects)
}

/// "a, b and c"
pub fn listed(items: &[usize], name: impl Fn(usize) -> String) -> String {
    let mut names: Vec<String> = items.iter().take(MAX_SHOWN).map(|&item| name(item)).collect();
    if items.len() > MAX_SHOWN {
        names.push(format!("{} more", items.len() - MAX_SHOWN));
    }
    match names.split_last() {
        Some((last, others @ [_, ..])) => format!("{} and {last}", others.join(", ")),
        _ => names.concat(),
    }
}
