//! The space in which a solver moves: a Bregman system, followed by one slack for each inequality.
//!
//! A slack s has the natural parameter log s and adds s to the potential, so it stays positive.

use super::cone::{Cone, Frame, Packing};
use super::states::States;
use super::systems::{Simplex, System, step_limit};
use crate::Result;
use crate::runtime::float_mode::in_callers_mode;
use crate::simd::vector::sum;
use crate::tolerances::MASS_FLOOR;

/// A point by its natural and its mixture parameter, with the potential there.
#[derive(Clone)]
pub struct Coordinates {
    pub theta: Vec<f64>,
    pub eta: Vec<f64>,
    pub potential: f64,
}

impl Coordinates {
    /// The other fields are zero until [`Space::compute_mean`] fills them.
    pub fn new(theta: Vec<f64>) -> Self {
        Self { eta: vec![0.0; theta.len()], theta, potential: 0.0 }
    }
}

/// The system without the slacks.
enum Body<'a> {
    Simplex(Simplex),
    States(States),
    /// Another system of this crate.
    Internal(&'a mut dyn System),
    /// A system that the caller wrote.
    External(&'a mut dyn System),
}

/// A Bregman system with slacks.
pub struct Space<'a> {
    body: Body<'a>,
    /// The number of coordinates before the slacks.
    pub length: usize,
    pub slacks: usize,
}

impl<'a> Space<'a> {
    /// A system that the caller brought, whose code runs in the caller's floating-point mode.
    pub fn of_caller(system: &'a mut dyn System) -> Self {
        match system.cone() {
            Some(cone) => Self::of_cone(cone, 0),
            None => Self { length: system.dimension(), body: Body::External(system), slacks: 0 },
        }
    }

    /// A system of this crate, which runs in the solver's floating-point mode.
    pub fn of_system(system: &'a mut dyn System) -> Self {
        Self { length: system.dimension(), body: Body::Internal(system), slacks: 0 }
    }

    /// Distributions on that many symbols.
    pub fn of_simplex(size: usize) -> Self {
        Self::of_cone(Cone { side: 0, scalars: size }, 0)
    }

    /// Density matrices of that many rows.
    pub fn of_states(size: usize) -> Self {
        Self::of_cone(Cone { side: size, scalars: 0 }, 0)
    }

    /// Distributions or states. The last `slacks` scalars of the cone are slacks.
    pub fn of_cone(cone: Cone, slacks: usize) -> Self {
        let length = cone.length() - slacks;
        let body = if cone.side > 0 {
            Body::States(States::new(cone.side))
        } else {
            Body::Simplex(Simplex::new(length))
        };
        Self { body, length, slacks }
    }

    /// The cone of the points, if they are distributions or states.
    pub fn cone(&self) -> Option<Cone> {
        match &self.body {
            Body::Simplex(_) => Some(Cone { side: 0, scalars: self.length + self.slacks }),
            Body::States(states) => Some(Cone { side: states.size, scalars: self.slacks }),
            _ => None,
        }
    }

    /// Calls the system itself, which knows nothing of the slacks.
    pub fn body<T>(&mut self, call: impl FnOnce(&mut dyn System) -> T) -> T {
        match &mut self.body {
            Body::Simplex(simplex) => call(simplex),
            Body::States(states) => call(states),
            Body::Internal(system) => call(*system),
            Body::External(system) => in_callers_mode(|| call(*system)),
        }
    }

    /// The vector whose product with every point is one, if the system is normalised.
    pub fn unit(&mut self) -> Option<Vec<f64>> {
        let mut row = self.body(|system| system.unit())?;
        row.resize(self.length + self.slacks, 0.0);
        Some(row)
    }

    /// As [`System::least`]. The slacks' entries of `vector` are ignored.
    pub fn least(&mut self, vector: &[f64]) -> Option<f64> {
        let vector = &vector[..self.length];
        self.body(|system| system.least(vector))
    }

    /// Computes eta and the potential from theta. Returns false outside the domain.
    pub fn compute_mean(&mut self, point: &mut Coordinates) -> Result<bool> {
        let finite = |values: &[f64]| values.iter().all(|value| value.is_finite());
        if !finite(&point.theta) {
            return Ok(false);
        }
        let (theta, logs) = point.theta.split_at(self.length);
        let (eta, slacks) = point.eta.split_at_mut(self.length);
        slacks.iter_mut().zip(logs).for_each(|(slack, log)| *slack = log.exp().max(MASS_FLOOR));
        point.potential =
            self.body(|system| system.mean(theta, eta))? + sum(slacks.iter().copied());
        Ok(point.potential.is_finite() && finite(&point.eta))
    }

    /// As [`System::tidy`].
    pub fn tidy(&mut self, point: &mut Coordinates) {
        let (theta, logs) = point.theta.split_at_mut(self.length);
        logs.iter_mut().for_each(|log| *log = log.max(MASS_FLOOR.ln()));
        let slacks = sum(point.eta[self.length..].iter().copied());
        let potential = point.potential - slacks;
        point.potential = self.body(|system| system.tidy(theta, potential)) + slacks;
    }

    /// The potential's Hessian times `direction`, at the last `point` given to
    /// [`Self::compute_mean`].
    pub fn curvature(&mut self, point: &Coordinates, direction: &[f64]) -> Result<Vec<f64>> {
        let length = self.length;
        let mut image: Vec<f64> = point.eta.iter().zip(direction).map(|(a, b)| a * b).collect();
        let (theta, eta, out) =
            (&point.theta[..length], &point.eta[..length], &mut image[..length]);
        self.body(|system| system.curvature(theta, eta, &direction[..length], out))?;
        Ok(image)
    }

    /// A frame in which the Hessian at that point is diagonal, apart from the term of the
    /// normalisation, and the square roots of the diagonal.
    pub fn diagonal_curvature(&self, eta: &[f64], packing: Packing) -> (Frame, Vec<f64>) {
        let (mut frame, mut roots) = (Frame::plain(packing), Vec::new());
        if let Body::States(states) = &self.body {
            frame.basis.clone_from(&states.spectrum.vectors);
            frame.packing.real &= packing.cone.is_real(eta);
            roots.extend(frame.packing.entries().map(|(i, j)| states.variance(i, j).sqrt()));
        }
        roots.extend(eta[packing.cone.matrix_length()..].iter().map(|mass| mass.sqrt()));
        (frame, roots)
    }

    /// As [`System::reach`].
    pub fn trust_radius(&mut self, theta: &[f64], direction: &[f64]) -> f64 {
        let length = self.length;
        let radius = self.body(|system| system.reach(&theta[..length], &direction[..length]));
        let slacks = theta[length..].iter().zip(&direction[length..]);
        slacks.map(|(log, change)| step_limit(-log, *change)).fold(radius, f64::min)
    }

    /// As [`System::contains`].
    pub fn contains(&mut self, eta: &[f64]) -> bool {
        let (eta, slacks) = eta.split_at(self.length);
        slacks.iter().all(|slack| *slack > 0.0) && self.body(|system| system.contains(eta))
    }

    /// As [`System::natural`].
    pub fn natural(&mut self, eta: &[f64], theta: &mut [f64]) -> bool {
        let ((eta, slacks), (theta, logs)) =
            (eta.split_at(self.length), theta.split_at_mut(self.length));
        let found = self.body(|system| system.natural(eta, theta));
        if found {
            logs.iter_mut().zip(slacks).for_each(|(log, slack)| *log = slack.max(MASS_FLOOR).ln());
        }
        found
    }
}
