//! The least D(G(rho) || Z(G(rho))), which bounds the asymptotic key rate of a QKD protocol.
//!
//! G is a completely positive map that describes the protocol, and Z is the pinching that reads the
//! key. The divergence is -S(G(rho)) plus the entropies of the blocks of Z(G(rho)). It is convex,
//! and the general Bregman solver minimises it with the exact Hessian.

use faer::{Mat, MatRef, c64};
use ndarray::ArrayView3;

use super::entropy_hessian::{EntropyHessian, whole_hessian};
use super::expectations::{Expectations, Optimum};
use super::kraus::Kraus;
use super::operators::Observable;
use super::range_reduction::reduced_maps;
use crate::error::require;
use crate::geometry::cone::Frame;
use crate::geometry::presolve::Constraints;
use crate::geometry::space::Space;
use crate::linalg::hermitian::{
    LEAST_EIGENVALUE, Spectrum, diagonal, eigenvalues, logarithmic_mean, view, write,
};
use crate::simd::vector::{expectation, largest};
use crate::solver::bregman::{self, DescentPlan, Minimum, Objective, Opening, Properties, Scale};
use crate::{Method, Options, Result};

/// The asymptotic key rate of a QKD protocol: the least D(G(rho) || Z(G(rho))) - `leakage` over the
/// states that fit the observations. A security proof uses the report's `lower`.
///
/// ```
/// use bregman_ab::Options;
/// use bregman_ab::quantum::{KeyRateProblem, Observable};
/// use ndarray::array;
///
/// // The key is measured along Z, and the phase error rate is 11%.
/// let key = [array![[1.0, 0.0], [0.0, 0.0]], array![[0.0, 0.0], [0.0, 1.0]]];
/// let pinching = [Observable::new(key[0].view())?, Observable::new(key[1].view())?];
/// let mut problem = KeyRateProblem::new(array![[[1.0, 0.0], [0.0, 1.0]]].view(), &pinching)?;
/// let error = Observable::new(array![[0.5, -0.5], [-0.5, 0.5]].view())?;
/// problem.constraints.equal_to.push((error, 0.11));
/// let found = problem.solve(&Options::default())?.report;
/// let rate = 2f64.ln() + 0.11 * 0.11f64.ln() + 0.89 * 0.89f64.ln();
/// assert!(found.lower <= rate && rate <= found.upper && found.gap() <= 1e-9);
/// # Ok::<(), bregman_ab::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct KeyRateProblem {
    maps: Vec<Kraus>,
    /// What was observed.
    pub constraints: Expectations,
    /// What error correction reveals, in nats.
    pub leakage: f64,
}

impl KeyRateProblem {
    /// From the Kraus operators of G, with shape (count, outputs, inputs), which need not preserve
    /// the trace, and the projectors of Z, which must add up to the identity on the outputs.
    pub fn new(
        kraus: ArrayView3<'_, impl Into<c64> + Copy>,
        pinching: &[Observable],
    ) -> Result<Self> {
        let map = Kraus::new(kraus)?;
        require!(
            pinching.iter().all(|projector| projector.size == map.outputs),
            "pinching must act on the {0} outputs of kraus; give {0} x {0} projectors",
            map.outputs
        );
        let projectors: Vec<f64> =
            pinching.iter().flat_map(|projector| &projector.entries).copied().collect();
        let maps = Options::default().scope(|| reduced_maps(&map, &projectors, 0.0))?;
        Ok(Self { maps, constraints: Expectations::default(), leakage: 0.0 })
    }

    /// Finds the rate, and the state that attains it.
    pub fn solve(&self, options: &Options<'_>) -> Result<Optimum> {
        let size = self.maps[0].inputs;
        let (maps, constraints) = (&self.maps, self.constraints.constraints(size, None)?);
        let found = options.scope(|| key_rate(maps, self.leakage, (&constraints, &[]), options))?;
        Ok(Optimum::new(found, size))
    }
}

/// Minimises the divergence less `leakage`. `maps` are the [`reduced_maps`], and `start` is the
/// logarithm of a state, or empty.
pub fn key_rate(
    maps: &[Kraus],
    leakage: f64,
    (constraints, start): (&Constraints<'_>, &[f64]),
    options: &Options<'_>,
) -> Result<Minimum> {
    options.require_method(&[Method::Em, Method::Bregman])?;
    require!(leakage.is_finite(), "leakage is {leakage}; give a finite number");
    let (space, plan) =
        (Space::of_states(maps[0].inputs), DescentPlan::new(start.to_vec(), None, options));
    let opening = if start.is_empty() { Opening::Newton } else { Opening::Bregman };
    let identity = diagonal(maps[0].outputs, |_| 1.0);
    let max_trace = largest(&eigenvalues(maps[0].adjoint_of(identity.as_ref())));
    // The error allowance needs the size of the value's terms. Those are entropies, and each is at
    // most the greatest trace times the logarithm of the dimension.
    let scale = Scale::Known(max_trace * (1.0 + (maps[0].outputs as f64).ln()));
    let properties = Properties { convex: true, opening, scale, ..Properties::default() };
    let threads = options.threads;
    let mut objective =
        KeyRate { maps, max_trace, leakage, threads, at: Vec::new(), terms: Vec::new() };
    bregman::solve(space, constraints, &mut objective, plan, &properties, options)
}

/// One entropy of the objective, at one state.
struct Term {
    /// The map, followed by the change to the eigenbasis of its output.
    map: Kraus,
    /// The logarithms of the output's eigenvalues, times the sign of the term.
    logs: Vec<f64>,
    /// Their divided differences, which give the derivative of the matrix logarithm.
    differences: Mat<f64>,
}

/// The objective.
struct KeyRate<'a> {
    /// G, and then each block of Z after G.
    maps: &'a [Kraus],
    /// The greatest trace of G(rho). All eigenvalues are divided by it, which cancels in the
    /// divergence.
    max_trace: f64,
    leakage: f64,
    threads: Option<usize>,
    /// The state that `terms` belong to.
    at: Vec<f64>,
    terms: Vec<Term>,
}

impl Term {
    fn new(map: &Kraus, sign: f64, max_trace: f64, state: MatRef<'_, c64>) -> Self {
        let Spectrum { values, vectors } = Spectrum::new(map.output(state));
        // NaN must pass through, and `max` would hide it.
        let lifted = |value: f64| if value < LEAST_EIGENVALUE { LEAST_EIGENVALUE } else { value };
        let values: Vec<f64> = values.into_iter().map(|value| lifted(value / max_trace)).collect();
        let pair = |k: usize| (values[k].ln(), values[k]);
        Self {
            map: map.compressed(&vectors),
            logs: values.iter().map(|value| sign * value.ln()).collect(),
            differences: Mat::from_fn(values.len(), values.len(), |i, j| {
                sign / (max_trace * logarithmic_mean(pair(i), pair(j)))
            }),
        }
    }
}

impl KeyRate<'_> {
    /// Decomposes each map's output at `eta`, unless that has been done.
    fn update_terms(&mut self, eta: &[f64]) {
        if self.at != eta {
            let term = |(k, map): (usize, &Kraus)| {
                let sign = if k == 0 { 1.0 } else { -1.0 };
                Term::new(map, sign, self.max_trace, view(eta, map.inputs))
            };
            (self.terms, self.at) =
                (self.maps.iter().enumerate().map(term).collect(), eta.to_vec());
        }
    }
}

impl Objective for KeyRate<'_> {
    fn omega(&mut self, eta: &[f64], omega: &mut [f64]) -> Result<()> {
        self.update_terms(eta);
        let mut total = Mat::zeros(self.maps[0].inputs, self.maps[0].inputs);
        for Term { map, logs, .. } in &self.terms {
            total += map.adjoint_of(diagonal(logs.len(), |k| logs[k]).as_ref());
        }
        write(&total, omega);
        Ok(())
    }

    fn value_at(&mut self, eta: &[f64], omega: &[f64]) -> Result<f64> {
        Ok(expectation(eta, omega) - self.leakage)
    }

    fn whole_hessian(&mut self, eta: &[f64], frame: &Frame, out: &mut [f64]) -> bool {
        self.update_terms(eta);
        let entropies = self.terms.iter().map(|Term { map, differences, .. }| EntropyHessian {
            operators: map.operators().collect(),
            differences,
        });
        whole_hessian(&entropies.collect::<Vec<_>>(), frame, self.threads, out)
    }

    fn hessian_times(&mut self, eta: &[f64], direction: &[f64], out: &mut [f64]) -> Result<bool> {
        self.update_terms(eta);
        let direction = view(direction, self.maps[0].inputs);
        let mut total = Mat::zeros(direction.nrows(), direction.nrows());
        for Term { map, differences, logs } in &self.terms {
            let (moved, size) = (map.output(direction), logs.len());
            let weighted = Mat::from_fn(size, size, |i, j| moved[(i, j)] * differences[(i, j)]);
            total += map.adjoint_of(weighted.as_ref());
        }
        write(&total, out);
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::cone::{Cone, Packing};
    use crate::linalg::dense::Times;
    use crate::linalg::hermitian::flat;
    use crate::testing::{assert_close, for_seeds};

    #[test]
    fn the_whole_hessian_agrees_with_its_products() {
        for_seeds(12, |random| {
            let (side, count, real) =
                (random.size(2..5), random.size(1..4), random.size(0..2) == 0);
            let mut entries = |length: usize| -> Vec<f64> {
                let parts = random.vector(2 * length, -1.0..1.0).into_iter().enumerate();
                parts.map(|(k, part)| if real && k % 2 == 1 { 0.0 } else { part }).collect()
            };
            let maps = [side, 2].map(|outputs| Kraus {
                entries: entries(count * outputs * side),
                inputs: side,
                outputs,
            });
            let basis = view(&entries(side * side), side).to_owned();
            let state = flat(basis.times(basis.adjoint()));
            let packing = Packing { cone: Cone { side, scalars: 0 }, real };
            let (frame, size) = (Frame { packing, basis, scales: Vec::new() }, packing.length());
            let (at, terms) = (Vec::new(), Vec::new());
            let mut rate =
                KeyRate { maps: &maps, max_trace: 1.0, leakage: 0.0, threads: None, at, terms };
            let (mut whole, mut image) = (vec![0.0; size * size], state.clone());
            assert!(rate.whole_hessian(&state, &frame, &mut whole));
            for (k, column) in whole.chunks(size).enumerate() {
                let axis: Vec<f64> = (0..size).map(|l| f64::from(k == l)).collect();
                rate.hessian_times(&state, &frame.push(&axis), &mut image).unwrap();
                assert_close(column, &frame.pull(&image), 1e-9);
            }
        });
    }
}
