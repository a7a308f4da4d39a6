//! Reproduction points under squared error at one slope: a mixture of Gaussians of one width.
//!
//! The influence of a place is c = sum p K / z, as for a fixed alphabet.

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

/// Up to these dimensions the influence is bounded everywhere, and its curvature is used.
const PROVED: usize = 2;
const CURVED: usize = 8;

pub struct Kernels<'a> {
    samples: &'a Samples,
    sigma: f64,
    /// Samples such that every other one is near one of them.
    pub cover: Vec<Vec<f64>>,
}

impl<'a> Kernels<'a> {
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

    /// exp(-`rate` * (the distance in deviations, less `radius`)^2) for each sample.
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

    /// The influence at `centre`, and a bound on it over the cell.
    fn over(&self, field: &Field, cell: &Cell, centre: &[f64], enough: f64) -> Result<(f64, f64)> {
        // The centre is rounded, and in a cell that is one rounding wide it is an end.
        let furthest =
            |((low, high), centre): (&(f64, f64), &f64)| (centre - low).max(high - centre);
        let radius =
            cell.iter().zip(centre).map(furthest).map(|side| side * side).sum::<f64>().sqrt();
        let t = radius / self.sigma;
        // No third derivative of exp(-r^2 / 2) exceeds 2 exp(-r^2 / 4).
        let envelope = self.bell(centre, t, 0.25);
        let nearest = weighted_squares(&envelope, &field.duals);
        if t > 1.0 || nearest <= enough {
            return Ok((f64::NEG_INFINITY, nearest));
        }
        let Local { value, gradient, curvature } = self.influence(&self.atom(centre, 0.0)?, field);
        let parabola = if let [a, b, _, d] = curvature[..] {
            let ((sine, cosine), spread) =
                ((0.5 * (2.0 * b).atan2(a - d)).sin_cos(), (0.5 * (a - d)).hypot(b));
            let (along, across) = (
                cosine * gradient[0] + sine * gradient[1],
                cosine * gradient[1] - sine * gradient[0],
            );
            let mean = 0.5 * (a + d);
            parabola_peak(along, mean + spread, radius)
                + parabola_peak(across, mean - spread, radius)
        } else {
            parabola_peak(gradient[0], curvature[0], radius)
        };
        Ok((value, nearest.min(value + parabola + dot(&envelope, &field.duals) * t.powi(3) / 3.0)))
    }
}

impl Problem for Kernels<'_> {
    fn maximises(&self) -> bool {
        false
    }

    fn atom(&self, place: &[f64], weight: f64) -> Result<Atom> {
        Ok(Atom::new(place.to_vec(), weight, 0, self.bell(place, 0.0, 0.5), Vec::new()))
    }

    fn slopes(&self, atom: &Atom) -> Vec<f64> {
        let (mut slopes, inverse) = (self.offsets(&atom.place), self.sigma.recip());
        for slopes in slopes.chunks_mut(atom.values.len()) {
            slopes
                .iter_mut()
                .zip(atom.values.iter())
                .for_each(|(slope, value)| *slope *= value * inverse);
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
        let noise = 16.0 * f64::EPSILON * (1.0 - value);
        Field { value, noise, overstatement: 0.0, mean_influence: 1.0, duals, roots }
    }

    fn influence(&self, atom: &Atom, field: &Field) -> Local {
        let (count, size, offsets) =
            (atom.values.len(), atom.place.len(), self.offsets(&atom.place));
        let shares: Vec<f64> =
            atom.values.iter().zip(&field.duals).map(|(value, dual)| value * dual).collect();
        let (value, mut curvature) = (dot(&atom.values, &field.duals), Vec::new());
        let gradient =
            offsets.chunks(count).map(|offsets| dot(offsets, &shares) / self.sigma).collect();
        for (i, own) in offsets.chunks(count).enumerate().filter(|_| size <= CURVED) {
            let weighted: Vec<f64> =
                own.iter().zip(&shares).map(|(offset, share)| offset * share).collect();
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
        Ok((
            likelihoods.solve(Some(&self.samples.source), start, options)?.proportions.to_vec(),
            0.0,
        ))
    }

    /// The highest places of the cover that are not next to a point, or to each other.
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

    /// The peaks lie among the samples, so their box is searched.
    fn ceiling(&self, at: &Support, known: (f64, f64), options: &Options<'_>) -> Result<Ceiling> {
        if self.samples.dimension > PROVED {
            return Ok((f64::INFINITY, None));
        }
        let range = |values: &[f64]| (smallest(values), largest(values));
        let whole = self.samples.coordinates.chunks(self.samples.source.len()).map(range).collect();
        branch_and_bound(whole, known, options, |cell, centre| {
            self.over(&at.field, cell, centre, known.0)
        })
    }
}
