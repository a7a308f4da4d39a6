//! The Gibbs state exp(I (x) log sigma + Lambda (x) I - beta Delta) / Z of the reference R and the
//! output B.
//!
//! Here sigma is a state of B, Delta is the distortion's observable, beta is the slope, and the
//! Hermitian matrix Lambda enforces the marginal on R. R is the first factor, in the eigenbasis of
//! the source. The multipliers are -beta, then Lambda's diagonal without its first entry, then the
//! real and imaginary parts of any entries above the diagonal.

use faer::linalg::evd::ComputeEigenvectors;
use faer::{Mat, c64};

use crate::linalg::dense::{Times, eigen};
use crate::linalg::gram::add_lower;
use crate::linalg::hermitian::{Complex, Spectrum, diagonal, flat, logarithmic_mean, view};
use crate::simd::vector::{dot, mass_summary, softmax};
use crate::{Options, Result};

/// What the em algorithm needs of a Gibbs state, besides the means.
pub struct Summary {
    pub log_partition: f64,
    pub negentropy: f64,
    /// The state of the output B.
    pub marginal: Complex,
}

/// The Gibbs states of one distortion, as a function of log sigma and the multipliers.
pub trait GibbsFamily {
    /// How many multipliers there are.
    fn multipliers(&self) -> usize;
    /// Builds the state, and writes the mean of each multiplier's observable.
    fn build(&mut self, log_output: &Complex, multipliers: &[f64], means: &mut [f64]) -> Summary;
    /// The derivatives of those means by the multipliers, at the state last built. Only the lower
    /// triangle is filled.
    fn covariance(&self, means: &[f64], options: &Options<'_>) -> Result<Mat<f64>>;
    /// The state last built, in the layout of the implementation.
    fn state(&self) -> Vec<f64>;
}

/// The square roots of the weights of the entries (k, l), for k <= l, in the Kubo-Mori covariance.
/// A weight is the logarithmic mean of two masses, doubled off the diagonal by symmetry. `pair`
/// gives an eigenvector's exponent and mass.
fn column_weights(pair: impl Fn(usize) -> (f64, f64), l: usize) -> Vec<f64> {
    let weight = |k: usize| logarithmic_mean(pair(k), pair(l)) * if k < l { 2.0 } else { 1.0 };
    (0..=l).map(|k| weight(k).sqrt()).collect()
}

/// The Gibbs states of any observable, by one eigendecomposition of the joint size.
pub struct DenseGibbs<'a> {
    /// The observable Delta.
    entries: &'a [f64],
    rank: usize,
    outputs: usize,
    spectrum: Spectrum,
    masses: Vec<f64>,
}

impl<'a> DenseGibbs<'a> {
    pub fn new(entries: &'a [f64], rank: usize, outputs: usize) -> Self {
        Self { entries, rank, outputs, spectrum: Spectrum::empty(), masses: Vec::new() }
    }

    /// The entries of Lambda above the diagonal, each with the index of its real part's multiplier.
    fn pairs(&self) -> impl Iterator<Item = ((usize, usize), usize)> + use<> {
        let rank = self.rank;
        (0..rank).flat_map(move |a| (a + 1..rank).map(move |b| (a, b))).zip((rank..).step_by(2))
    }
}

impl GibbsFamily for DenseGibbs<'_> {
    fn multipliers(&self) -> usize {
        self.rank * self.rank
    }

    fn build(&mut self, log_output: &Complex, multipliers: &[f64], means: &mut [f64]) -> Summary {
        let (rank, outputs) = (self.rank, self.outputs);
        let observable = view(self.entries, rank * outputs);
        let mut lambda = diagonal(rank, |a| if a > 0 { multipliers[a] } else { 0.0 });
        for ((a, b), k) in self.pairs() {
            lambda[(a, b)] = c64::new(multipliers[k], multipliers[k + 1]);
            lambda[(b, a)] = lambda[(a, b)].conj();
        }
        let exponent = Mat::from_fn(rank * outputs, rank * outputs, |row, column| {
            let ((a, i), (b, j)) =
                ((row / outputs, row % outputs), (column / outputs, column % outputs));
            let zero = c64::from(0.0);
            observable[(row, column)] * multipliers[0]
                + if a == b { log_output[(i, j)] } else { zero }
                + if i == j { lambda[(a, b)] } else { zero }
        });
        // A nearly singular source makes the last entries huge. The eigensolver loses less of the
        // small entries if the huge ones come first.
        self.spectrum = Spectrum::new(exponent.as_ref().reverse_rows_and_cols());
        self.spectrum.vectors = self.spectrum.vectors.as_ref().reverse_rows().to_owned();
        self.masses.clone_from(&self.spectrum.values);
        let log_partition = softmax(&mut self.masses);
        let state = self.spectrum.with_values(&self.masses);
        let reference = |a: usize, b: usize| {
            (0..outputs).map(|i| state[(a * outputs + i, b * outputs + i)]).sum::<c64>()
        };
        means[0] = dot(&flat(&state), self.entries);
        (1..rank).for_each(|a| means[a] = reference(a, a).re);
        for ((a, b), k) in self.pairs() {
            let entry = reference(a, b) * 2.0;
            (means[k], means[k + 1]) = (entry.re, entry.im);
        }
        let marginal = Mat::from_fn(outputs, outputs, |i, j| {
            (0..rank).map(|a| state[(a * outputs + i, a * outputs + j)]).sum()
        });
        Summary { log_partition, negentropy: mass_summary(&self.masses).negentropy, marginal }
    }

    fn covariance(&self, means: &[f64], options: &Options<'_>) -> Result<Mat<f64>> {
        let (size, outputs, vectors) = (self.masses.len(), self.outputs, &self.spectrum.vectors);
        let pair = |k: usize| (self.spectrum.values[k], self.masses[k]);
        let distortion = self.spectrum.weighted(view(self.entries, size), |_, _| 1.0);
        // Each eigenvector as a matrix with one row for each state of R; then all side by side.
        let side_by_side = Mat::from_fn(size * self.rank, outputs, |k, i| {
            vectors[(k / size * outputs + i, k % size)].conj()
        });
        // The covariance is a Gram matrix of the centred observables in the eigenbasis. Each slab
        // holds column l of every observable, weighted, down to the diagonal.
        let mut total = Mat::zeros(means.len(), means.len());
        for l in 0..size {
            let weights = column_weights(pair, l);
            let overlaps = side_by_side
                .times(Mat::from_fn(outputs, self.rank, |i, b| vectors[(b * outputs + i, l)]));
            let mut slab = Mat::zeros(2 * (l + 1), means.len());
            let (rank, rows) = (self.rank, l + 1);
            let overlap = |a: usize, b: usize| &overlaps.col_as_slice(b)[a * size..][..rows];
            let mut fill = |feature: usize, (left, right): (&[c64], &[c64]), (p, q): (c64, c64)| {
                let column: &mut [c64] = bytemuck::cast_slice_mut(slab.col_as_slice_mut(feature));
                for (((out, left), right), weight) in
                    column.iter_mut().zip(left).zip(right).zip(&weights)
                {
                    *out = (left * p + right * q) * weight;
                }
                column[l] -= means[feature] * weights[l];
            };
            let (zero, one, delta) = (c64::ZERO, c64::ONE, distortion.col_as_slice(l));
            fill(0, (delta, delta), (one, zero));
            (1..rank).for_each(|a| fill(a, (overlap(a, a), delta), (one, zero)));
            for ((a, b), feature) in self.pairs() {
                fill(feature, (overlap(a, b), overlap(b, a)), (one, one));
                fill(feature + 1, (overlap(a, b), overlap(b, a)), (c64::I, -c64::I));
            }
            add_lower(total.as_mut(), slab.transpose());
            options.poll()?;
        }
        Ok(total)
    }

    /// The whole matrix.
    fn state(&self) -> Vec<f64> {
        flat(self.spectrum.with_values(&self.masses))
    }
}

/// Entanglement fidelity. The state is one real block on the vectors |ii> and a diagonal on the
/// others (He, Saunderson and Fawzi, Quantum 8, 1314), and sigma and Lambda are diagonal.
pub struct FidelityGibbs {
    /// The purification's amplitudes.
    roots: Vec<f64>,
    vectors: Mat<f64>,
    /// The overlap of each of the block's eigenvectors with the purification.
    overlaps: Vec<f64>,
    /// Entry (i, j) belongs to |ij>, except that (k, k) belongs to the block's eigenvector k.
    exponents: Vec<f64>,
    masses: Vec<f64>,
}

impl FidelityGibbs {
    pub fn new(source: &[f64]) -> Self {
        let (roots, cells) =
            (source.iter().map(|mass| mass.sqrt()).collect(), vec![0.0; source.len().pow(2)]);
        let (vectors, overlaps) = (Mat::new(), Vec::new());
        Self { roots, vectors, overlaps, exponents: cells.clone(), masses: cells }
    }

    /// The mass of the block's eigenvector k.
    fn block_mass(&self, k: usize) -> f64 {
        self.masses[k * (self.roots.len() + 1)]
    }

    /// The mass on |ij> for all j but i.
    fn unpaired_mass(&self, i: usize) -> f64 {
        let size = self.roots.len();
        (0..size).filter(|&j| j != i).map(|j| self.masses[i * size + j]).sum()
    }

    /// The state's entry between |ii> and |jj>.
    fn block(&self, i: usize, j: usize) -> f64 {
        (0..self.roots.len())
            .map(|k| self.vectors[(i, k)] * self.vectors[(j, k)] * self.block_mass(k))
            .sum()
    }
}

impl GibbsFamily for FidelityGibbs {
    fn multipliers(&self) -> usize {
        self.roots.len()
    }

    fn build(&mut self, log_output: &Complex, multipliers: &[f64], means: &mut [f64]) -> Summary {
        let size = self.roots.len();
        let exponent = |i: usize, j: usize| {
            multipliers[0] + log_output[(j, j)].re + if i > 0 { multipliers[i] } else { 0.0 }
        };
        let on_diagonal = |i: usize, j: usize| if i == j { exponent(i, i) } else { 0.0 };
        let block = Mat::from_fn(size, size, |i, j| {
            on_diagonal(i, j) - multipliers[0] * self.roots[i] * self.roots[j]
        });
        let Some((values, vectors)) = eigen(block.as_ref(), ComputeEigenvectors::Yes) else {
            return Summary { log_partition: f64::NAN, negentropy: 0.0, marginal: Mat::new() };
        };
        self.vectors = vectors;
        for (cell, entry) in self.exponents.iter_mut().enumerate() {
            let (i, j) = (cell / size, cell % size);
            *entry = if i == j { values[i] } else { exponent(i, j) };
        }
        self.masses.copy_from_slice(&self.exponents);
        let log_partition = softmax(&mut self.masses);
        self.overlaps = (0..size).map(|k| dot(self.vectors.col_as_slice(k), &self.roots)).collect();
        // The squared overlaps sum to one. Summing the others avoids the cancellation in 1 -
        // overlap^2.
        let missed =
            |k: usize| (0..size).filter(|&l| l != k).map(|l| self.overlaps[l].powi(2)).sum::<f64>();
        means[0] = (0..size).map(|k| self.unpaired_mass(k) + self.block_mass(k) * missed(k)).sum();
        let paired: Vec<f64> = (0..size).map(|i| self.block(i, i)).collect();
        (1..size).for_each(|i| means[i] = paired[i] + self.unpaired_mass(i));
        let cell = |i: usize, j: usize| if i == j { paired[j] } else { self.masses[i * size + j] };
        let marginal = diagonal(size, |j| (0..size).map(|i| cell(i, j)).sum());
        Summary { log_partition, negentropy: mass_summary(&self.masses).negentropy, marginal }
    }

    fn covariance(&self, means: &[f64], options: &Options<'_>) -> Result<Mat<f64>> {
        let size = self.roots.len();
        let pair = |k: usize| (self.exponents[k * (size + 1)], self.block_mass(k));
        let mut total = Mat::zeros(size, size);
        let roots: Vec<f64> = (0..size).map(|i| self.unpaired_mass(i).sqrt()).collect();
        let unpaired = Mat::from_fn(size, size, |i, feature| {
            roots[i] * (f64::from(feature == 0 || feature == i) - means[feature])
        });
        add_lower(total.as_mut(), unpaired.transpose());
        for l in 0..size {
            let weights = column_weights(pair, l);
            let slab = Mat::from_fn(l + 1, size, |k, feature| {
                let same = f64::from(k == l);
                let entry = match feature {
                    0 => same - self.overlaps[k] * self.overlaps[l],
                    i => self.vectors[(i, k)] * self.vectors[(i, l)],
                };
                weights[k] * (entry - same * means[feature])
            });
            add_lower(total.as_mut(), slab.transpose());
            options.poll()?;
        }
        Ok(total)
    }

    /// The block, then the masses of the |ij> with zeros for the |ii>.
    fn state(&self) -> Vec<f64> {
        let size = self.roots.len();
        let block = (0..size * size).map(|cell| self.block(cell / size, cell % size));
        let unpaired =
            |cell: usize| if cell.is_multiple_of(size + 1) { 0.0 } else { self.masses[cell] };
        block.chain((0..size * size).map(unpaired)).collect()
    }
}
