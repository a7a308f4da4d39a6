//! Writes the error message for targets that no weights meet.
//!
//! The solver's Farkas certificate gives the suspect columns, and a deletion filter narrows them
//! down. A further trial without the limits on the weights shows whether those are to blame.

use super::{CalibrationProblem, UNLIMITED};
use crate::error::{briefly, shown};
use crate::problems::projection::conflict::{
    TRIAL_STEPS, is_affordable, is_refuted, listed, narrowed,
};
use crate::runtime::threads::Workers;
use crate::simd::vector::{argsort, dot, largest, max_abs, sum};
use crate::solver::projection::covariates::SurveyData;
use crate::solver::projection::dual::DEPENDENT_ROWS;
use crate::tolerances::FEASIBILITY;
use crate::{Error, Options, Result};

/// Each column's part in a certificate: its weight times the size of its entries and its target.
pub fn parts(survey: &SurveyData<'_>, certificate: &[f64]) -> Vec<f64> {
    let sizes = survey.means(&mut vec![0.0; survey.design.units], Workers::ONE).magnitudes;
    (0..sizes.len()).map(|k| certificate[k].abs() * (sizes[k] + survey.targets[k].abs())).collect()
}

impl CalibrationProblem<'_> {
    /// Names the targets that a certificate shows to conflict.
    pub(super) fn conflict(
        &self,
        survey: &SurveyData<'_>,
        (message, certificate): (&str, Vec<f64>),
        options: &Options<'_>,
    ) -> Result<Error> {
        let (count, (low, high)) = (self.targets.len(), survey.limits);
        if self.are_means && !(low..=high).contains(&1.0) {
            return Ok(Error::Infeasible(format!(
                "with means the weights keep their sum, which the ratio_limits ({low}, {high}) forbid; widen them to include 1"
            )));
        }
        let divisor = self.divisor(&survey.weights);
        let only = |chosen: &[usize], limits: (f64, f64)| {
            let mut trial = SurveyData { limits, ..survey.clone() };
            let left_out = (0..count).filter(|column| !chosen.contains(column));
            left_out.for_each(|column| trial.sigmas[column] = f64::INFINITY);
            self.ascent(trial, None, options)?.run(TRIAL_STEPS)
        };
        let parts = parts(survey, &certificate);
        let mut suspects = argsort(&parts[..count].iter().map(|part| -part).collect::<Vec<_>>());
        let least = FEASIBILITY * largest(&parts);
        suspects.retain(|&column| survey.sigmas[column] == 0.0 && parts[column] > least);
        // A rough count of the multiply-adds in one trial: 20 steps with their Hessians, and a
        // factor.
        let per_step = survey.design.entries() as f64 * (4.0 + self.shape.1 as f64 / 8.0);
        let work = 20.0 * per_step + (count as f64).powi(3);
        // Each column of a linear relation is needed for its conflict, and the limits are not.
        let is_relation = message == DEPENDENT_ROWS;
        let chosen = match is_relation {
            true => suspects,
            false => narrowed(suspects, work, |chosen| is_refuted(only(chosen, survey.limits)))?,
        };
        let by_limits = survey.limits != UNLIMITED
            && !is_relation
            && !(is_affordable(work) && is_refuted(only(&chosen, UNLIMITED))?);
        let (within, widen) = match by_limits {
            true => (format!(" within the ratio_limits ({low}, {high})"), "widen ratio_limits, "),
            false => (String::new(), ""),
        };
        let names = listed(&chosen, |column| self.column_name(column));
        let what = match chosen[..] {
            [column] => {
                let limits = if by_limits { survey.limits } else { UNLIMITED };
                let limited = SurveyData { limits, ..survey.clone() };
                let [least, most] =
                    [-1.0, 1.0].map(|sign| shown(divisor * self.extreme(&limited, column, sign)));
                let target = shown(self.targets[column]);
                format!(
                    "the target of {names} is {target}, but only values from {least} to {most} can be met{within}"
                )
            }
            _ if is_relation => {
                let scale = max_abs(&chosen.iter().map(|&k| certificate[k]).collect::<Vec<_>>());
                let miss = divisor * dot(&certificate, &survey.targets) / scale;
                let constant = self.are_means && certificate[count].abs() > FEASIBILITY * scale;
                format!(
                    "{names} are collinear{}, but their targets disagree by {}",
                    if constant { " with a constant" } else { "" },
                    briefly(miss, 6)
                )
            }
            _ => format!("no weights{within} meet the targets of {names} together"),
        };
        Ok(Error::Infeasible(format!(
            "{what}. To solve it, {widen}correct or drop a target, merge rare categories, or make targets soft with sigma"
        )))
    }

    /// The greatest value that one column can have within the limits, or with a negative `sign` the
    /// least.
    fn extreme(&self, survey: &SurveyData<'_>, column: usize, sign: f64) -> f64 {
        let SurveyData { design, weights, limits: (low, high), .. } = survey;
        let entries = Vec::from_iter((0..design.units).map(|k| -sign * design.entry(k, column)));
        let total = sum(weights.iter().copied());
        // The best units get their upper limits first. With means, only the mass `left` can be
        // handed out.
        let mut left = if self.are_means { (1.0 - low) * total } else { f64::INFINITY };
        let used = argsort(&entries).into_iter().filter(|&unit| weights[unit] > 0.0);
        let terms = used.map(|unit| {
            let is_raised = self.are_means || entries[unit] < 0.0;
            let more = if is_raised { ((high - low) * weights[unit]).min(left) } else { 0.0 };
            left -= if self.are_means { more } else { 0.0 };
            -sign * entries[unit] * (low * weights[unit] + more)
        });
        sum(terms) / total
    }
}
