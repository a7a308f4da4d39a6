//! Removes a proved conflict of targets, if the rounding of its columns to a narrow type such as
//! `f32` can explain it.
//!
//! One narrow column of the conflict is left out. If the columns were collinear but for rounding,
//! the others then meet its target to within that rounding. If they do not, the targets lie just
//! outside the set that weights can reach, and the narrow ones are moved inward instead.

use super::Calibration;
use super::conflicts::parts;
use crate::runtime::threads::Workers;
use crate::simd::vector::{argmax, largest, sum};
use crate::solver::projection::covariates::SurveyData;
use crate::{Error, Result};

/// A column is outside the conflict if its part in the certificate is below this fraction of the
/// largest part.
const LEAST_PART: f64 = 1e-6;
/// The fractions of their precision by which targets are moved, one after another. They sum to less
/// than one.
const MOVES: [f64; 3] = [1.0 / 32.0, 1.0 / 8.0, 3.0 / 4.0];

/// The weights for the problem that is left once the conflict is removed, or `None` if rounding
/// cannot explain the conflict. `divisor` is that of the caller's targets, and `solve` finds
/// weights or gives a further certificate.
pub fn excused(
    given: &SurveyData<'_>,
    divisor: f64,
    precisions: &[f64],
    certificate: &[f64],
    solve: impl Fn(&SurveyData<'_>) -> Result<Calibration>,
) -> Result<Option<Calibration>> {
    let (mut survey, mut certificate) = (given.clone(), certificate.to_vec());
    // The columns that were left out, each with its conflict, and those that had to come back.
    let (mut left_out, mut needed) = (Vec::<(usize, Vec<f64>)>::new(), Vec::new());
    let mut moves = MOVES.iter();
    loop {
        let parts = parts(&survey, &certificate);
        let least = LEAST_PART * largest(&parts);
        let leeway = |k: usize| {
            if parts[k] > least && survey.sigmas[k] == 0.0 { parts[k] * precisions[k] } else { 0.0 }
        };
        let leeways: Vec<f64> = (0..precisions.len()).map(leeway).collect();
        let column = argmax(leeways.iter().copied());
        if leeways[column] == 0.0 {
            return Ok(None);
        } else if needed.contains(&column) {
            let Some(fraction) = moves.next() else { return Ok(None) };
            for k in (0..leeways.len()).filter(|&k| leeways[k] > 0.0) {
                let change = fraction * precisions[k] * given.targets[k];
                survey.targets[k] -= change.copysign(certificate[k]);
            }
        } else {
            survey.sigmas[column] = f64::INFINITY;
            left_out.push((column, certificate));
        }
        certificate = match solve(&survey) {
            Err(Error::InfeasibleConstraints { certificate, .. }) => certificate,
            Err(error) => return Err(error),
            Ok(found) => {
                let sizes = weighted_magnitudes(given, &found, divisor);
                // Rounding column k changes its weighted sum by at most precision * size. The
                // relation `conflict` passes those changes on to the column that was left out.
                let is_unexplained = |(column, conflict): &(usize, Vec<f64>)| {
                    let error = |k: usize| conflict[k].abs() * precisions[k] * sizes[k];
                    let rounding = sum((0..precisions.len()).map(error));
                    (conflict[*column] * found.misses[*column]).abs() > rounding
                };
                // A run that was cut short has not met even the other targets, and its result says
                // so.
                let is_finished = found.report.upper.is_finite();
                let unexplained = left_out.iter().position(is_unexplained).filter(|_| is_finished);
                let Some(place) = unexplained else { return Ok(Some(found)) };
                let (column, conflict) = left_out.remove(place);
                survey.sigmas[column] = 0.0;
                needed.push(column);
                conflict
            }
        };
    }
}

/// The size of the terms of each column's weighted sum, in the units of the caller's targets.
fn weighted_magnitudes(survey: &SurveyData<'_>, found: &Calibration, divisor: f64) -> Vec<f64> {
    let mut weights = found.weights.to_vec();
    let moments = survey.design.moments(&mut weights, &|_, _| 0.0, Workers::ONE);
    let scale = divisor / sum(survey.weights.iter().copied());
    moments.magnitudes.iter().map(|magnitude| magnitude * scale).collect()
}
