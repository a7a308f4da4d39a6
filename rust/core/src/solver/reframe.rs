//! Shows a minimisation to the caller as the maximisation that it stands for.

use crate::{Options, Progress, Report, Result};

/// Runs `solve`, with every value v that the caller sees turned into `offset - v`. The tolerance
/// is met before the offset is added, whose rounding the bounds then allow for.
pub fn negated(
    offset: f64,
    options: &Options<'_>,
    solve: impl FnOnce(&Options<'_>) -> Result<Report>,
) -> Result<Report> {
    let rounding = 4.0 * f64::EPSILON * offset.abs();
    let turn = |&Progress { iteration, value, lower, upper }: &Progress| Progress {
        iteration,
        value: offset - value,
        lower: offset - upper - rounding,
        upper: offset - lower + rounding,
    };
    let callback =
        options.callback.map(|callback| move |progress: &Progress| callback(&turn(progress)));
    let show = options.progress.map(|show| move |progress: &Progress| show(&turn(progress)));
    let tolerance = (options.tolerance - 3.0 * rounding).max(0.5 * options.tolerance);
    let (callback, progress) =
        (callback.as_ref().map(|own| own as _), show.as_ref().map(|own| own as _));
    let mut report = solve(&Options { callback, progress, tolerance, ..*options })?;
    report.history.iter_mut().for_each(|step| *step = turn(step));
    let Report { value, lower, upper, .. } = report;
    let Progress { value, lower, upper, .. } =
        turn(&Progress { iteration: 0, value, lower, upper });
    Ok(Report { value, lower, upper, ..report })
}
