//! The mutual information of a set of mass points, as a problem for column generation.
//!
//! W(.|x) is the output distribution of the input x, and q is the output distribution of the
//! weighted points. The influence of x is the divergence D(W(.|x) || q). Its mean over the points
//! is the mutual information. For any q, its maximum over x is an upper bound on the capacity.

use std::iter::zip;

use ndarray::{Array2, ArrayView2};

use super::law::{Law, Outputs, Row};
use super::proof::{Proof, parts};
use crate::runtime::memory::require_memory;
use crate::simd::vector::{add_scaled, clipped_log, dot, expectation, normalise, sum};
use crate::solver::mass_points::{Atom, Ceiling, Field, Local, Problem, Support, branch_and_bound};
use crate::solver::simplex::floor;
use crate::tolerances::{TINY, UNSEEN};
use crate::{CapacityProblem, Channel, Options, Result};

/// The least divisor in the Fisher information. The derivative of a smaller mass is rounding error.
const LEAST_MASS: f64 = 1e-30;

/// The objective I(X;Y) for one channel and one limit on the cost.
pub struct PointInformation<'a> {
    pub outputs: Outputs<'a>,
    limit: f64,
    /// A grid of inputs, meant to be so fine that each peak of the influence has a point near it.
    scan: Vec<Atom>,
    /// The mean output of the scan, scaled to a tiny mass. It is mixed into q, so that an input
    /// whose optimal weight is negligible needs no mass point. The upper bound holds for any q.
    background: Vec<f64>,
    /// The total mass of the background.
    mixed_in: f64,
}

impl<'a> PointInformation<'a> {
    pub fn new(law: Law<'a>, limit: f64, tolerance: f64) -> Result<Self> {
        // A limit on the cost leaves long stretches without mass points. There log q bends sharply,
        // so the quadrature needs a finer spacing.
        let outputs = Outputs::new(law, if limit.is_finite() { 0.05 } else { 0.08 })?;
        let (background, weight) = (vec![0.0; outputs.count], floor(tolerance, 1).max(UNSEEN));
        let mut this = Self { outputs, limit, scan: Vec::new(), background, mixed_in: weight };
        let grid = this.outputs.scan();
        this.scan = grid.iter().map(|x| this.atom(&[*x], 0.0)).collect::<Result<_>>()?;
        let per_point = weight / grid.len() as f64;
        for atom in &this.scan {
            add_scaled(&mut this.background[atom.first..], per_point, &atom.values);
        }
        Ok(this)
    }

    /// The output distribution of the weighted points, without the background.
    pub fn output(&self, atoms: &[Atom]) -> Vec<f64> {
        let mut output = vec![0.0; self.outputs.count];
        for atom in atoms {
            add_scaled(&mut output[atom.first..], atom.weight, &atom.values);
        }
        output
    }

    /// D(W(.|x) || q) at the atom's input x, given `logs` = log q.
    fn divergence(atom: &Atom, logs: &[f64]) -> f64 {
        dot(&atom.values, parts(atom)[2])
            - dot(&atom.values, &logs[atom.first..][..atom.values.len()])
    }

    /// The Lagrangian influence at each point of the scan.
    fn heights(&self, Support { field, multiplier, .. }: &Support) -> Vec<f64> {
        let charge = |atom: &Atom| multiplier * self.cost(atom.place[0])[0];
        self.scan.iter().map(|atom| Self::divergence(atom, &field.duals) - charge(atom)).collect()
    }
}

impl Problem for PointInformation<'_> {
    fn maximises(&self) -> bool {
        true
    }

    fn atom(&self, place: &[f64], weight: f64) -> Result<Atom> {
        let x = place[0].clamp(self.range().0, self.range().1);
        let Row { first, masses, slopes, curvatures } = self.outputs.row(x)?;
        // `parts` reads this layout: the slopes, the curvatures, and the logarithms of the
        // masses.
        let mut packed = [&slopes[..], &curvatures, &masses].concat();
        clipped_log(&masses, TINY, &mut packed[2 * masses.len()..]);
        Ok(Atom::new(vec![x], weight, first, masses, packed))
    }

    fn slopes(&self, atom: &Atom) -> Vec<f64> {
        parts(atom)[0].to_vec()
    }

    fn field(&self, atoms: &[Atom]) -> Field {
        let (mut output, mut duals) = (self.output(atoms), vec![0.0; self.outputs.count]);
        clipped_log(&output, TINY, &mut duals);
        let entropy = -expectation(&output, &duals);
        let value = entropy
            + sum(atoms.iter().map(|atom| atom.weight * expectation(&atom.values, parts(atom)[2])));
        add_scaled(&mut output, 1.0, &self.background);
        normalise(&mut output);
        clipped_log(&output, TINY, &mut duals);
        let root = |mass: &f64| if *mass > TINY { mass.sqrt().recip() } else { 0.0 };
        let roots = output.iter().map(root).collect();
        // For a Gaussian, the value is the information of the discretised channel, which may exceed
        // the true one by the quadrature error. The background's weight is added as a margin.
        let overstatement = self.mixed_in + Proof::quadrature_error(&self.outputs, atoms, &[], 0.0);
        // The value is H(Y) - H(Y|X), and neither term exceeds H(Y). Each is a compensated sum of
        // logarithms that are good to two ulps. The factor 16 is a safety margin, and is not
        // proved.
        let noise = 16.0 * f64::EPSILON * (1.0 + entropy);
        Field { value: value.max(0.0), noise, overstatement, mean_influence: value, duals, roots }
    }

    fn influence(&self, atom: &Atom, field: &Field) -> Local {
        let ([slopes, curvatures, logs], duals) =
            (parts(atom), &field.duals[atom.first..][..atom.values.len()]);
        let along = |row: &[f64]| dot(row, logs) - dot(row, duals);
        // With primes for derivatives in x, `D' = sum W' log(W / q)` and
        // `D'' = sum W'' log(W / q) + sum W'^2 / W`. The last sum is the Fisher information.
        let fisher: f64 = zip(slopes, &*atom.values)
            .map(|(slope, mass)| slope * slope / mass.max(LEAST_MASS))
            .sum();
        let (gradient, curvature) = (vec![along(slopes)], vec![along(curvatures) + fisher]);
        Local { value: along(&atom.values), gradient, curvature }
    }

    fn cost(&self, coordinate: f64) -> [f64; 3] {
        self.outputs.law.cost(coordinate)
    }

    fn limit(&self) -> f64 {
        self.limit
    }

    fn range(&self) -> (f64, f64) {
        self.outputs.law.range()
    }

    fn scale(&self, place: &[f64]) -> f64 {
        self.outputs.scale(place[0])
    }

    fn weigh(&self, atoms: &[Atom], options: &Options<'_>) -> Result<(Vec<f64>, f64)> {
        require_memory(atoms.len() as f64 * self.outputs.count as f64, 1.0)?;
        let mut channel = Array2::zeros((atoms.len(), self.outputs.count));
        for (x, atom) in atoms.iter().enumerate() {
            (atom.first..).zip(&*atom.values).for_each(|(y, mass)| channel[(x, y)] = *mass);
        }
        let (costs, weights): (Vec<f64>, Vec<f64>) =
            atoms.iter().map(|atom| (self.cost(atom.place[0])[0], atom.weight)).unzip();
        let limit = [self.limit];
        let rows = ArrayView2::from_shape((1, costs.len()), &costs).expect("it is one row");
        let start = weights.iter().any(|weight| *weight > 0.0).then(|| (&weights).into());
        let costs = self.limit.is_finite().then_some((rows, (&limit).into()));
        let problem = CapacityProblem { costs, start, ..Default::default() };
        let found = problem.solve(Channel::Dense(channel.view()), options)?;
        // Points far lighter than the background are dropped.
        let visible = |&weight: &f64| if weight < 0.1 * self.mixed_in { 0.0 } else { weight };
        let mut weights: Vec<f64> = found.input.iter().map(visible).collect();
        normalise(&mut weights);
        Ok((weights, found.multipliers.first().copied().unwrap_or(0.0)))
    }

    fn candidates(&self, support: &Support) -> Result<Vec<Atom>> {
        let heights = self.heights(support);
        let beats =
            |k: usize, other: usize| heights.get(other).is_none_or(|height| heights[k] >= *height);
        let peaks = (0..heights.len()).filter(|&k| beats(k, k.wrapping_sub(1)) && beats(k, k + 1));
        Ok(peaks.map(|k| self.scan[k].clone()).collect())
    }

    fn ceiling(&self, at: &Support, known: (f64, f64), options: &Options<'_>) -> Result<Ceiling> {
        // Nothing is known of a family between its samples, so its bound covers only the scan.
        if let Law::Family { .. } = self.outputs.law {
            return Ok((self.heights(at).into_iter().fold(known.0, f64::max), None));
        }
        let proof = Proof::new(&self.outputs, at);
        let (height, place) =
            branch_and_bound(vec![self.range()], known, options, |cell, centre| {
                let atom = self.atom(centre, 0.0)?;
                let local = self.lagrangian(&atom, &at.field, at.multiplier);
                Ok((local.value, proof.over(cell[0], &atom, &local)))
            })?;
        let background = self.mixed_in / self.scan.len() as f64;
        let error = Proof::quadrature_error(&self.outputs, &at.atoms, &self.scan, background);
        Ok((height + error, place))
    }
}
