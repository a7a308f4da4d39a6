//! A start for soft targets that the limits on the weights keep far out of reach.
//!
//! The multipliers of such targets are miss / sigma^2. On the way from zero to such large values,
//! each Newton step ends at the next unit that reaches a limit. So sigma is lowered in stages
//! instead, and each stage starts from a prediction by the two before it.

use std::iter::zip;

use super::CalibrationProblem;
use crate::simd::vector::{difference, stepped};
use crate::solver::projection::covariates::SurveyData;
use crate::{Options, Result};

/// Each stage divides all sigmas by this.
const STAGE_RATIO: f64 = 4.0;
/// In the first stage, each sigma is at least this fraction of its target.
const LOOSE: f64 = 0.1;
/// Double precision resolves the scores of no more stages than this.
const MAX_STAGES: f64 = 30.0;
/// The limit on the steps of one stage.
const STAGE_STEPS: usize = 200;

impl CalibrationProblem<'_> {
    /// The multipliers that the stages predict for the given sigmas. If a stage fails, the scores
    /// have become too large for double precision, and the multipliers of the stage before it are
    /// returned. `None` if no stage is needed or the first one fails.
    pub(super) fn start_from_softer_targets(
        &self,
        survey: &SurveyData<'_>,
        options: &Options<'_>,
    ) -> Result<Option<Vec<f64>>> {
        let soft = zip(&survey.targets, &survey.sigmas).filter(|(_, sigma)| **sigma > 0.0);
        let strictness =
            soft.map(|(target, sigma)| LOOSE * target.abs() / sigma).fold(1.0, f64::max);
        let (mut found, mut predicted) = (None::<Vec<f64>>, None);
        for stage in (1..=strictness.log(STAGE_RATIO).ceil().min(MAX_STAGES) as i32).rev() {
            let sigmas =
                survey.sigmas.iter().map(|sigma| sigma * STAGE_RATIO.powi(stage)).collect();
            let softer = SurveyData { sigmas, ..survey.clone() };
            let mut ascent = self.ascent(softer, predicted.as_deref(), options)?;
            ascent.run(STAGE_STEPS)?;
            if !ascent.is_met {
                return Ok(found);
            }
            // Once the misses have settled, the multipliers are affine in 1 / sigma^2.
            let latest = ascent.dual.basis.to_callers(&ascent.multipliers);
            let change = difference(&latest, found.as_ref().unwrap_or(&latest));
            predicted = Some(stepped(&latest, STAGE_RATIO.powi(2), &change));
            found = Some(latest);
        }
        Ok(predicted)
    }
}
