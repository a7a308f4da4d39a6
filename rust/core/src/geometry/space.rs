//! A Bregman system followed by one slack for each inequality, under the potential exp.

use super::cone::{Cone, Frame, Packing};
use super::states::States;
use super::{Simplex, System};
use crate::Result;
use crate::runtime::float_mode::in_callers_mode;
use crate::simd::vector::sum;
use crate::tolerances::MASS_FLOOR;

/// A point in both coordinates.
#[derive(Clone)]
pub struct Coordinates {
    pub theta: Vec<f64>,
    pub eta: Vec<f64>,
    pub potential: f64,
}

impl Coordinates {
    pub fn new(theta: Vec<f64>) -> Self {
        Self { eta: vec![0.0; theta.len()], theta, potential: 0.0 }
    }
}

enum Body<'a> {
    Simplex(Simplex),
    States(States),
    Ours(&'a mut dyn System),
    Callers(&'a mut dyn System),
}

pub struct Space<'a> {
    body: Body<'a>,
    /// The coordinates before the slacks.
    pub length: usize,
    pub slacks: usize,
}

impl<'a> Space<'a> {
    /// A system that the caller brought, whose code runs in the caller's floating-point mode.
    pub fn of_caller(system: &'a mut dyn System) -> Self {
        match system.cone() {
            Some(cone) => Self::of_cone(cone, 0),
            None => Self { length: system.dimension(), body: Body::Callers(system), slacks: 0 },
        }
    }

    pub fn of_system(system: &'a mut dyn System) -> Self {
        Self { length: system.dimension(), body: Body::Ours(system), slacks: 0 }
    }

    /// Distributions on that many symbols.
    pub fn of_simplex(size: usize) -> Self {
        Self::of_cone(Cone { side: 0, scalars: size }, 0)
    }

    /// Density matrices of that many rows.
    pub fn of_states(size: usize) -> Self {
        Self::of_cone(Cone { side: size, scalars: 0 }, 0)
    }

    /// The last `slacks` numbers of the cone are slacks.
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
            Body::Ours(system) => call(*system),
            Body::Callers(system) => in_callers_mode(|| call(*system)),
        }
    }

    /// The vector whose product with every point is one, if the system is normalised.
    pub fn unit(&mut self) -> Option<Vec<f64>> {
        let mut unit = self.body(|system| system.unit())?;
        unit.resize(self.length + self.slacks, 0.0);
        Some(unit)
    }

    /// The least product of the system's own points with the start of `vector`, if there is one.
    pub fn least(&mut self, vector: &[f64]) -> Option<f64> {
        let vector = &vector[..self.length];
        self.body(|system| system.least(vector))
    }

    /// Computes eta. Returns false outside the domain.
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
        let own = point.potential - slacks;
        point.potential = self.body(|system| system.tidy(theta, own)) + slacks;
    }

    /// The potential's Hessian at `point`, which was settled last, times `direction`.
    pub fn curvature(&mut self, point: &Coordinates, direction: &[f64]) -> Result<Vec<f64>> {
        let length = self.length;
        let mut image: Vec<f64> = point.eta.iter().zip(direction).map(|(a, b)| a * b).collect();
        let (theta, eta, out) =
            (&point.theta[..length], &point.eta[..length], &mut image[..length]);
        self.body(|system| system.curvature(theta, eta, &direction[..length], out))?;
        Ok(image)
    }

    /// A frame in which that Hessian is diagonal but for the normalisation, and the diagonal's roots.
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
        let own = self.body(|system| system.reach(&theta[..length], &direction[..length]));
        let room = |(log, change): (&f64, &f64)| match (*log < -100.0, *change > 0.0) {
            (true, false) => f64::INFINITY,
            (true, true) => (-88.0 - log) / change,
            _ => 12.0 / change.abs(),
        };
        theta[length..].iter().zip(&direction[length..]).map(room).fold(own, f64::min)
    }

    pub fn contains(&mut self, eta: &[f64]) -> bool {
        let (own, slacks) = eta.split_at(self.length);
        slacks.iter().all(|slack| *slack > 0.0) && self.body(|system| system.contains(own))
    }

    /// As [`System::natural`].
    pub fn natural(&mut self, eta: &[f64], theta: &mut [f64]) -> bool {
        let ((own, slacks), (theta, logs)) =
            (eta.split_at(self.length), theta.split_at_mut(self.length));
        let found = self.body(|system| system.natural(own, theta));
        if found {
            logs.iter_mut().zip(slacks).for_each(|(log, slack)| *log = slack.max(MASS_FLOOR).ln());
        }
        found
    }
}
