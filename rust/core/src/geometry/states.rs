//! Quantum states under the relative entropy (Section VIII of the paper).
//!
//! The potential is log Tr exp(theta), and its gradient is the state eta = exp(theta) / Tr
//! exp(theta).

use super::System;
use super::cone::Cone;
use crate::Result;
use crate::linalg::hermitian::{
    Spectrum, eigenvalues, identity, logarithm, logarithmic_mean, view, write,
};
use crate::simd::vector::{add_scaled, dot, max_abs, normalise, scale, softmax};

/// Density matrices, each as a real vector: its rows in turn, real and imaginary parts alternating.
#[derive(Clone)]
pub struct States {
    pub(super) size: usize,
    /// The eigenvalues and eigenvectors of the last theta.
    pub(super) spectrum: Spectrum,
    /// The eigenvalues of that theta's state.
    masses: Vec<f64>,
}

impl States {
    /// The least eigenvalue of a state. It exceeds the rounding error of an eigendecomposition, so
    /// an objective that decomposes the state finds it positive.
    pub(crate) const FLOOR: f64 = 1e-14;

    /// Matrices of `size` rows.
    pub fn new(size: usize) -> Self {
        Self { size, spectrum: Spectrum::empty(), masses: Vec::new() }
    }

    /// The potential's curvature along the entry (i, j) in the eigenbasis, without the term of the
    /// normalisation. It is the logarithmic mean of the two masses (the Kubo-Mori metric).
    pub(super) fn variance(&self, i: usize, j: usize) -> f64 {
        let pair = |k: usize| (self.spectrum.values[k], self.masses[k]);
        logarithmic_mean(pair(i), pair(j))
    }
}

impl System for States {
    fn dimension(&self) -> usize {
        2 * self.size * self.size
    }

    fn mean(&mut self, theta: &[f64], eta: &mut [f64]) -> Result<f64> {
        self.spectrum = Spectrum::new(view(theta, self.size));
        self.masses.clone_from(&self.spectrum.values);
        let potential = softmax(&mut self.masses);
        self.masses.iter_mut().for_each(|mass| *mass = mass.max(Self::FLOOR));
        normalise(&mut self.masses);
        write(self.spectrum.with_values(&self.masses), eta);
        Ok(potential)
    }

    fn curvature(&mut self, _: &[f64], eta: &[f64], vector: &[f64], out: &mut [f64]) -> Result<()> {
        // Centred first, so that a nearly pure state's small variance survives rounding.
        out.copy_from_slice(vector);
        add_scaled(out, -dot(eta, vector), &identity(self.size));
        let image = self.spectrum.derivative(view(out, self.size), |i, j| self.variance(i, j));
        write(&image, out);
        let trace: f64 = out.iter().step_by(2 * self.size + 2).sum();
        add_scaled(out, -trace, eta);
        Ok(())
    }

    fn least(&mut self, vector: &[f64]) -> Option<f64> {
        Some(eigenvalues(view(vector, self.size))[0])
    }

    fn unit(&self) -> Option<Vec<f64>> {
        Some(identity(self.size))
    }

    fn reach(&self, theta: &[f64], direction: &[f64]) -> f64 {
        (6.0 + 0.5 * max_abs(theta)) / max_abs(direction)
    }

    fn cone(&self) -> Option<Cone> {
        Some(Cone { side: self.size, scalars: 0 })
    }

    fn contains(&mut self, eta: &[f64]) -> bool {
        eigenvalues(view(eta, self.size))[0] > 0.1 * Self::FLOOR
    }

    fn natural(&mut self, eta: &[f64], theta: &mut [f64]) -> bool {
        write(logarithm(view(eta, self.size)), theta);
        true
    }

    fn tidy(&mut self, theta: &mut [f64], _: f64) -> f64 {
        self.spectrum.values = self.masses.iter().map(|mass| mass.ln()).collect();
        write(self.spectrum.with_values(&self.spectrum.values), theta);
        0.0
    }
}

/// One state for each classical symbol. Eta holds each state times its symbol's probability.
pub struct Ensemble<'a> {
    weights: &'a [f64],
    members: Vec<States>,
}

impl<'a> Ensemble<'a> {
    pub fn new(weights: &'a [f64], size: usize) -> Self {
        Self { weights, members: vec![States::new(size); weights.len()] }
    }
}

impl System for Ensemble<'_> {
    fn dimension(&self) -> usize {
        self.members.iter().map(States::dimension).sum()
    }

    fn mean(&mut self, theta: &[f64], eta: &mut [f64]) -> Result<f64> {
        let (length, mut potential) = (self.members[0].dimension(), 0.0);
        for (x, (theta, eta)) in theta.chunks(length).zip(eta.chunks_mut(length)).enumerate() {
            potential += self.weights[x] * self.members[x].mean(theta, eta)?;
            scale(eta, self.weights[x]);
        }
        Ok(potential)
    }

    fn curvature(&mut self, _: &[f64], eta: &[f64], vector: &[f64], out: &mut [f64]) -> Result<()> {
        let length = self.members[0].dimension();
        for (x, (vector, out)) in vector.chunks(length).zip(out.chunks_mut(length)).enumerate() {
            let state: Vec<f64> =
                eta[x * length..][..length].iter().map(|entry| entry / self.weights[x]).collect();
            self.members[x].curvature(&[], &state, vector, out)?;
            scale(out, self.weights[x]);
        }
        Ok(())
    }

    fn tidy(&mut self, theta: &mut [f64], _: f64) -> f64 {
        let length = self.members[0].dimension();
        self.members
            .iter_mut()
            .zip(theta.chunks_mut(length))
            .map(|(member, theta)| member.tidy(theta, 0.0))
            .sum()
    }
}
