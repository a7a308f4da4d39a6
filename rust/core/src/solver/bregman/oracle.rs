//! The objective, and its evaluation in the coordinates of the presolved problem.
//!
//! The presolve may restrict the problem to a face, and adds a slack for each inequality. The
//! objective knows of neither, so [`Oracle`] converts each point to the original coordinates and
//! each gradient back. Names that start with `whole_` are in the original coordinates.

use crate::geometry::cone::Frame;
use crate::geometry::presolve::Presolve;
use crate::runtime::float_mode::in_callers_mode;
use crate::simd::vector::{absolute_dot, expectation};
use crate::{Options, Result};

/// An objective of the form <eta, Omega(eta)>, or any function with its gradient as Omega.
pub trait Objective {
    /// Writes Omega at `eta`. An entry that is not finite makes the solver try a shorter step.
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()>;

    /// The objective at `eta`, where Omega was last found. Override it if Omega is a plain gradient.
    fn value_at(&mut self, eta: &[f64], omega: &[f64]) -> Result<f64> {
        Ok(expectation(eta, omega))
    }

    /// Writes the product of the Hessian at `eta` with `direction`, and returns true. By default it
    /// returns false, and the solver takes finite differences of Omega.
    fn hessian_times(
        &mut self,
        _eta: &[f64],
        _direction: &[f64],
        _out: &mut [f64],
    ) -> Result<bool> {
        Ok(false)
    }

    /// Writes the Hessian at `eta` to `out`, column after column and in the coordinates of `frame`,
    /// and returns true. By default it returns false, and the solver builds it from products.
    #[doc(hidden)]
    fn whole_hessian(&mut self, _eta: &[f64], _frame: &Frame, _out: &mut [f64]) -> bool {
        false
    }

    /// The machine epsilon of the arithmetic behind the last Omega and value. Override it if that
    /// is coarser than double precision, so that the bounds allow for it.
    fn precision(&self) -> f64 {
        f64::EPSILON
    }
}

impl<F: FnMut(&[f64], &mut [f64]) -> Result<()>> Objective for F {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        self(eta, omega)
    }
}

/// Wraps the caller's objective, so that its code runs in the caller's floating-point mode.
pub struct Callers<'a>(pub &'a mut dyn Objective);

impl Objective for Callers<'_> {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        in_callers_mode(|| self.0.omega(eta, omega))
    }

    fn value_at(&mut self, eta: &[f64], omega: &[f64]) -> Result<f64> {
        in_callers_mode(|| self.0.value_at(eta, omega))
    }

    fn hessian_times(&mut self, eta: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool> {
        in_callers_mode(|| self.0.hessian_times(eta, direction, out))
    }

    fn precision(&self) -> f64 {
        self.0.precision()
    }
}

/// The objective at one point.
#[derive(Clone, Default)]
pub struct Sample {
    /// The point eta and the gradient Omega, in the presolved coordinates.
    pub point: Vec<f64>,
    pub gradient: Vec<f64>,
    /// The same two in the original coordinates.
    pub whole_point: Vec<f64>,
    pub whole_gradient: Vec<f64>,
    pub value: f64,
    /// The machine epsilon of this evaluation, from [`Objective::precision`].
    pub precision: f64,
}

impl Sample {
    /// Returns sum |eta_i Omega_i| + |value|, an estimate of the size of the terms that the value
    /// sums. The value's rounding error is taken to be proportional to it.
    pub fn terms(&self) -> f64 {
        absolute_dot(&self.whole_point, &self.whole_gradient) + self.value.abs()
    }

    /// Returns value - <eta, Omega>, which is the height of the tangent at the origin.
    pub fn intercept(&self) -> f64 {
        self.value - expectation(&self.whole_point, &self.whole_gradient)
    }

    /// How far this value lies above the tangent at `other`. This is the paper's D_Omega(self ||
    /// other).
    pub fn above_tangent(&self, other: &Self) -> f64 {
        let changes = self.whole_gradient.iter().zip(&other.whole_gradient).map(|(a, b)| a - b);
        let rise: f64 = changes.zip(&self.whole_point).map(|(change, mass)| change * mass).sum();
        rise + self.intercept() - other.intercept()
    }
}

/// Evaluates the objective at points of the presolved problem.
pub struct Oracle<'a> {
    pub objective: &'a mut dyn Objective,
    pub presolve: &'a Presolve,
    pub options: &'a Options<'a>,
}

impl Oracle<'_> {
    /// Evaluates the value and Omega. The value is not finite outside the objective's domain.
    pub fn sample(&mut self, point: Vec<f64>) -> Result<Sample> {
        let (whole_point, mut whole_gradient) =
            (self.presolve.lift(&point), vec![0.0; self.presolve.length]);
        self.objective.omega(&whole_point, &mut whole_gradient)?;
        let finite = whole_gradient.iter().all(|entry| entry.is_finite());
        let value =
            if finite { self.objective.value_at(&whole_point, &whole_gradient)? } else { f64::NAN };
        Ok(Sample {
            point,
            gradient: self.presolve.restrict(&whole_gradient),
            whole_point,
            whole_gradient,
            value,
            precision: self.objective.precision().max(f64::EPSILON),
        })
    }

    /// Evaluates Omega alone, for finite differences.
    pub fn gradient(&mut self, point: &[f64]) -> Result<Vec<f64>> {
        let mut gradient = vec![0.0; self.presolve.length];
        self.objective.omega(&self.presolve.lift(point), &mut gradient)?;
        Ok(self.presolve.restrict(&gradient))
    }

    /// Calls [`Objective::whole_hessian`] for a frame of the presolved problem.
    pub fn whole_hessian(&mut self, at: &Sample, frame: &Frame, out: &mut [f64]) -> bool {
        let frame = Frame { basis: self.presolve.embed_columns(&frame.basis), ..frame.clone() };
        self.objective.whole_hessian(&at.whole_point, &frame, out)
    }

    /// The Hessian's product with `direction`, or `None` if the objective does not supply it.
    pub fn hessian_times(&mut self, at: &Sample, direction: &[f64]) -> Result<Option<Vec<f64>>> {
        let (direction, mut image) =
            (self.presolve.embed(direction), vec![0.0; self.presolve.length]);
        let known = self.objective.hessian_times(&at.whole_point, &direction, &mut image)?;
        Ok(known.then(|| self.presolve.restrict(&image)))
    }
}
