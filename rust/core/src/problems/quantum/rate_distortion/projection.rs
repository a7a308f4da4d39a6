//! The e-projection onto the joint states with the right marginal and distortion.
//!
//! The multipliers are the natural parameter of a Bregman system whose mixture parameter is the
//! means, so the projection of any mixture family serves.

use faer::Mat;

use super::gibbs::{Gibbs, Summary};
use crate::Result;
use crate::geometry::System;
use crate::geometry::family::trust_radius;
use crate::kernels::hermitian::Complex;

use crate::solver::options::Options;

/// A covariance still serves Newton's method while the exponent has moved less than this.
const STALE: f64 = 0.03;

pub struct Multipliers<'a> {
    pub gibbs: &'a mut dyn Gibbs,
    pub log_output: Complex,
    /// Of the state last built.
    pub summary: Option<Summary>,
    /// A covariance, with the multipliers and the output that it belongs to.
    covariance: Option<(Mat<f64>, Vec<f64>, Complex)>,
    checked: bool,
    options: &'a Options<'a>,
}

impl<'a> Multipliers<'a> {
    pub fn new(gibbs: &'a mut dyn Gibbs, options: &'a Options<'a>) -> Self {
        Self {
            gibbs,
            log_output: Mat::new(),
            summary: None,
            covariance: None,
            checked: false,
            options,
        }
    }
}

impl System for Multipliers<'_> {
    fn dimension(&self) -> usize {
        self.gibbs.multipliers()
    }

    fn mean(&mut self, theta: &[f64], eta: &mut [f64]) -> Result<f64> {
        self.checked = false;
        Ok(self
            .summary
            .insert(self.gibbs.build(self.log_output.as_ref(), theta, eta))
            .log_partition)
    }

    fn curvature(
        &mut self,
        theta: &[f64],
        eta: &[f64],
        direction: &[f64],
        out: &mut [f64],
    ) -> Result<()> {
        if !std::mem::replace(&mut self.checked, true) {
            self.covariance.take_if(|(_, multipliers, log_output)| {
                multipliers.iter().zip(theta).any(|(old, new)| (old - new).abs() > STALE)
                    || (&*log_output - &self.log_output).norm_max() > STALE
            });
        }
        let (covariance, ..) = match &mut self.covariance {
            Some(known) => known,
            none => none.insert((
                self.gibbs.covariance(eta, self.options)?,
                theta.to_vec(),
                self.log_output.clone(),
            )),
        };
        out.fill(0.0);
        for (k, entry) in direction.iter().enumerate().filter(|(_, entry)| **entry != 0.0) {
            out.iter_mut()
                .enumerate()
                .for_each(|(i, out)| *out += entry * covariance[(i.max(k), i.min(k))]);
        }
        Ok(())
    }

    fn reach(&self, theta: &[f64], direction: &[f64]) -> f64 {
        let limits = theta
            .iter()
            .zip(direction)
            .map(|(own, change)| trust_radius(*own, theta) / change.abs());
        limits.fold(f64::INFINITY, f64::min)
    }
}
