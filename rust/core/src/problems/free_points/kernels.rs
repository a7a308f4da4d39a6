//! The objective for reproduction points under squared error at one slope beta.
//!
//! A reproduction at y has the kernel K(x, y) = exp(-beta |x - y|^2), a Gaussian with the deviation
//! sigma = 1 / sqrt(2 beta). With the source p and the mixture z(x) of the points' kernels, the
//! objective is sum p(x) log z(x). The influence of a place y is c(y) = sum p(x) K(x, y) / z(x). As
//! for a fixed alphabet, the logarithm of the greatest influence bounds the gap.

use std::iter::zip;

use super::Samples;
use crate::maps::dense::{DenseMatrix, Numbers};
use crate::maps::stored::StoredMatrix;
use crate::problems::mixture::Likelihoods;
use crate::runtime::memory::require_memory;
use crate::simd::vector::{
    add_scaled, clipped_log, dot, exp_shifted, expectation, largest, smallest, sort_by_key,
    weighted_squares,
};
use crate::solver::mass_points::{
    Atom, Ceiling, Cell, Field, Local, Problem, Support, branch_and_bound, parabola_peak,
};
use crate::tolerances::{LEAST_WEIGHT, VANISHING};
use crate::{Options, Result};

/// Up to this dimension, branch and bound proves a bound on the influence of all places.
const MAX_PROVED_DIMENSION: usize = 2;
/// Up to this dimension, the Hessian of the influence is computed.
const MAX_NEWTON_DIMENSION: usize = 8;

/// The problem at one slope, for the vertex direction method.
pub struct GaussianKernels<'a> {
    samples: &'a Samples,
    sigma: f64,
    /// Samples such that every sample is near one of them. They are the candidates for new points.
    pub cover: Vec<Vec<f64>>,
}

impl<'a> GaussianKernels<'a> {
    pub fn new(samples: &'a Samples, beta: f64, options: &Options<'_>) -> Result<Self> {
        let sigma = (0.5 / beta).sqrt();
        let cover = samples.cover(0.5 * sigma * (samples.dimension as f64).sqrt(), options)?;
        Ok(Self { samples, sigma, cover })
    }

    /// Each sample's offset from `place` in deviations, coordinate after coordinate.
    fn offsets(&self, place: &[f64]) -> Vec<f64> {
        let (mut offsets, inverse) = (self.samples.coordinates.clone(), self.sigma.recip());
        for (offsets, centre) in offsets.chunks_mut(self.samples.source.len()).zip(place) {
            offsets.iter_mut().for_each(|offset| *offset = (*offset - centre) * inverse);
        }
        offsets
    }

    /// exp(-`rate` * max(r - `radius`, 0)^2) for each sample, where r is its distance from `place`
    /// in deviations. No result is below exp(-300).
    fn bell(&self, place: &[f64], radius: f64, rate: f64) -> Vec<f64> {
        let (mut values, inverse) = (self.samples.squares(place), self.sigma.powi(-2));
        if radius > 0.0 {
            values.iter_mut().for_each(|value| {
                *value = ((*value * inverse).sqrt() - radius).max(0.0).powi(2) / inverse
            });
        }
        values.iter_mut().for_each(|value| *value = (-rate * inverse * *value).max(-300.0));
        exp_shifted(&mut values, 0.0);
        values
    }

    /// The influence at `centre`, and an upper bound on it over the cell. The influence is left at
    /// minus infinity if the cell is wide, or if a crude bound is at most `enough`.
    fn bound_on(
        &self,
        field: &Field,
        cell: &Cell,
        centre: &[f64],
        enough: f64,
    ) -> Result<(f64, f64)> {
        // The centre is rounded, and may even be an end of a tiny cell, so measure to the further
        // end.
        let furthest =
            |((low, high), centre): (&(f64, f64), &f64)| (centre - low).max(high - centre);
        let radius =
            cell.iter().zip(centre).map(furthest).map(|side| side * side).sum::<f64>().sqrt();
        let t = radius / self.sigma;
        // The envelope is the greatest exp(-r^2 / 4) in the cell, so its square bounds the kernel.
        // Along any line, the kernel's third derivative is at most |s^3 - 3 s| exp(-r^2 / 2) for
        // some |s| <= r, which is below 2 exp(-r^2 / 4). So Taylor's remainder is at most the
        // envelope times t^3 / 3.
        let envelope = self.bell(centre, t, 0.25);
        let crude_bound = weighted_squares(&envelope, &field.duals);
        if t > 1.0 || crude_bound <= enough {
            return Ok((f64::NEG_INFINITY, crude_bound));
        }
        let Local { value, gradient, curvature } = self.influence(&self.atom(centre, 0.0)?, field);
        let parabola = if let [a, b, _, d] = curvature[..] {
            // In the eigenvectors of the Hessian, the quadratic model separates into two parabolas.
            let (sine, cosine) = (0.5 * (2.0 * b).atan2(a - d)).sin_cos();
            let (mean, spread) = (0.5 * (a + d), (0.5 * (a - d)).hypot(b));
            let along = cosine * gradient[0] + sine * gradient[1];
            let across = cosine * gradient[1] - sine * gradient[0];
            parabola_peak(along, mean + spread, radius)
                + parabola_peak(across, mean - spread, radius)
        } else {
            parabola_peak(gradient[0], curvature[0], radius)
        };
        Ok((
            value,
            crude_bound.min(value + parabola + dot(&envelope, &field.duals) * t.powi(3) / 3.0),
        ))
    }
}

impl Problem for GaussianKernels<'_> {
    fn maximises(&self) -> bool {
        false
    }

    fn atom(&self, place: &[f64], weight: f64) -> Result<Atom> {
        Ok(Atom::new(place.to_vec(), weight, 0, self.bell(place, 0.0, 0.5), Vec::new()))
    }

    fn slopes(&self, atom: &Atom) -> Vec<f64> {
        let (mut slopes, inverse) = (self.offsets(&atom.place), self.sigma.recip());
        for slopes in slopes.chunks_mut(atom.values.len()) {
            zip(slopes, atom.values.iter()).for_each(|(slope, value)| *slope *= value * inverse);
        }
        slopes
    }

    fn field(&self, atoms: &[Atom]) -> Field {
        let source = &self.samples.source;
        let (mut mixed, mut logs) = (vec![0.0; source.len()], vec![0.0; source.len()]);
        atoms.iter().for_each(|atom| add_scaled(&mut mixed, atom.weight, &atom.values));
        clipped_log(&mixed, VANISHING, &mut logs);
        let value = expectation(source, &logs);
        let dual_and_root =
            |(p, z): (&f64, &f64)| (p / z.max(VANISHING), p.sqrt() / z.max(LEAST_WEIGHT));
        let (duals, roots) = source.iter().zip(&mixed).map(dual_and_root).unzip();
        // The logarithms are not positive, so their magnitudes add up to -value. The added nat
        // covers the relative error of the mixture. The factor 16 is a safety margin.
        let noise = 16.0 * f64::EPSILON * (1.0 - value);
        Field { value, noise, overstatement: 0.0, mean_influence: 1.0, duals, roots }
    }

    fn influence(&self, atom: &Atom, field: &Field) -> Local {
        let (count, size, offsets) =
            (atom.values.len(), atom.place.len(), self.offsets(&atom.place));
        let terms: Vec<f64> =
            atom.values.iter().zip(&field.duals).map(|(value, dual)| value * dual).collect();
        let (value, mut curvature) = (dot(&atom.values, &field.duals), Vec::new());
        let gradient =
            offsets.chunks(count).map(|offsets| dot(offsets, &terms) / self.sigma).collect();
        for (i, axis) in offsets.chunks(count).enumerate().filter(|_| size <= MAX_NEWTON_DIMENSION)
        {
            let weighted: Vec<f64> =
                axis.iter().zip(&terms).map(|(offset, term)| offset * term).collect();
            let entry = |(j, other)| {
                (dot(&weighted, other) - if i == j { value } else { 0.0 }) / self.sigma.powi(2)
            };
            curvature.extend(offsets.chunks(count).enumerate().map(entry));
        }
        Local { value, gradient, curvature }
    }

    fn scale(&self, _: &[f64]) -> f64 {
        self.sigma
    }

    fn weigh(&self, atoms: &[Atom], options: &Options<'_>) -> Result<(Vec<f64>, f64)> {
        let (height, width) = (self.samples.source.len(), atoms.len());
        require_memory((height * width) as f64, 2.0)?;
        let mut values = Vec::with_capacity(height * width);
        for atom in atoms {
            options.poll()?;
            values.extend_from_slice(&atom.values);
        }
        let weights: Vec<f64> = atoms.iter().map(|atom| atom.weight).collect();
        let columns = DenseMatrix::new(Numbers::Double(values.into()), (height, width), true);
        let likelihoods = Likelihoods { matrix: StoredMatrix::Dense(columns), log: false };
        let start = weights.iter().any(|weight| *weight > 0.0).then_some(&weights[..]);
        let mixture = likelihoods.solve(Some(&self.samples.source), start, options)?;
        Ok((mixture.proportions.to_vec(), 0.0))
    }

    /// The places of the cover with the greatest influence, more than a deviation apart. A place
    /// next to a current point is taken only if its influence exceeds one.
    fn candidates(&self, support: &Support) -> Result<Vec<Atom>> {
        let height = |place: &Vec<f64>| dot(&self.bell(place, 0.0, 0.5), &support.field.duals);
        let mut ranked: Vec<(f64, &Vec<f64>)> =
            self.cover.iter().map(|place| (height(place), place)).collect();
        sort_by_key(&mut ranked, |(height, _)| -height);
        let mut chosen: Vec<Atom> = Vec::new();
        for (height, place) in ranked {
            let apart = |least: f64, others: &[Atom]| {
                others.iter().all(|other| self.distance(place, &other.place) > least)
            };
            if apart(1.0, &chosen) && (height > 1.0 || apart(0.5, &support.atoms)) {
                chosen.push(self.atom(place, 0.0)?);
            }
            if chosen.len() > 16 + 2 * support.atoms.len() {
                break;
            }
        }
        Ok(chosen)
    }

    /// The influence is greatest in the samples' convex hull, so their bounding box is searched.
    fn ceiling(&self, at: &Support, known: (f64, f64), options: &Options<'_>) -> Result<Ceiling> {
        if self.samples.dimension > MAX_PROVED_DIMENSION {
            return Ok((f64::INFINITY, None));
        }
        let range = |values: &[f64]| (smallest(values), largest(values));
        let whole = self.samples.axes().map(range).collect();
        branch_and_bound(whole, known, options, |cell, centre| {
            self.bound_on(&at.field, cell, centre, known.0)
        })
    }
}
