//! The objective's Hessian H for the interior-point finish, assembled from products with vectors.
//!
//! A product is a finite difference of Omega, unless the objective supplies it. Entropies and
//! mutual informations often have a Hessian of small diagonal blocks. One product then gives a
//! column of every block at once, as in Curtis, Powell and Reid's column grouping. The blocks are
//! found by probing.
//!
//! All matrices are in the frame of the current point x. For a distribution, that means diag(x) H
//! diag(x).

use super::oracle::{Oracle, Sample};
use crate::Result;
use crate::geometry::barrier::Pair;
use crate::linalg::cholesky::Cholesky;
use crate::linalg::least_norm::Blocks;
use crate::runtime::memory::require_memory;
use crate::simd::vector::{add_scaled, dot, max_abs, scale};
use crate::tolerances::{MINOR, RIDGE};

/// Up to this many symbols, the Hessian is treated as dense without a search for blocks.
const FEW: usize = 24;
/// The most numbers that the search for blocks may read.
const SEARCH_BUDGET: usize = 1 << 28;
/// Relative lengths of the finite differences. A long one shows which entries are not zero, and a
/// short one gives their values.
const PATTERN_STEP: f64 = 1e-3;
const SCALING_STEP: f64 = 1e-4;
const CHECK_STEP: f64 = 1e-5;
const ENTRY_STEP: f64 = 1e-7;
/// An entry counts as zero below the sum of these fractions of its column's largest entry and of
/// the gradient's.
const ZERO_ENTRY: (f64, f64) = (1e-6, 1e-11);
/// The first shift that is tried on a Hessian which the noise of differences has made indefinite.
const LEAST_SHIFT: f64 = 1e-10;

/// Products with the Hessian at one point.
pub struct Products<'p, 'a> {
    pub oracle: &'p mut Oracle<'a>,
    pub at: &'p Sample,
    /// The vector whose product with a point is its total mass: one on symbols, and zero on slacks.
    pub mass_row: &'p [f64],
}

/// A product with the Hessian, and whether it is exact and not a finite difference.
type Product = (Vec<f64>, bool);

impl Products<'_, '_> {
    /// Multiplies by `direction`. A finite difference has the step `length`, and keeps the total
    /// mass at one, because Omega may be defined only there.
    fn times(&mut self, mut direction: Vec<f64>, length: f64) -> Result<Product> {
        self.oracle.options.poll()?;
        if let Some(image) = self.oracle.hessian_times(self.at, &direction)? {
            return Ok((image, true));
        }
        // A difference over a shorter step would be mostly rounding error.
        let length = length.max(self.at.precision.sqrt()).min(0.02);
        let growth = dot(self.mass_row, &direction);
        add_scaled(&mut direction, -growth, &self.at.point);
        scale(&mut direction, length);
        add_scaled(&mut direction, 1.0, &self.at.point);
        let mut image = self.oracle.gradient(&direction)?;
        add_scaled(&mut image, -1.0, &self.at.gradient);
        let mean = dot(&image, &self.at.point);
        add_scaled(&mut image, -mean, self.mass_row);
        scale(&mut image, length.recip());
        Ok((image, false))
    }

    /// Multiplies by the vector that equals x on the symbols of `part` and is zero elsewhere.
    fn times_part(&mut self, part: impl Iterator<Item = usize>, length: f64) -> Result<Product> {
        let mut direction = vec![0.0; self.at.point.len()];
        part.for_each(|k| direction[k] = self.at.point[k]);
        self.times(direction, length)
    }

    /// Finds the diagonal blocks of a distribution's Hessian, or `None` if it has no small ones.
    /// Finite differences reveal them only if H x is a constant vector, as it is for an entropy.
    pub fn find_blocks(&mut self) -> Result<Option<Blocks>> {
        let size = self.mass_row.len();
        let symbols = self.mass_row.iter().filter(|one| **one > 0.0).count();
        let mut labels: Vec<usize> = (0..size).collect();
        let (mut seen, mut probes) = (vec![false; symbols], 0);
        if symbols <= FEW {
            return Ok(None);
        }
        while let Some(symbol) = seen.iter().position(|seen| !seen) {
            let mut image = self.times_part([symbol].into_iter(), PATTERN_STEP)?.0;
            image.truncate(symbols);
            // Renormalising adds a constant to every entry. Most entries are outside the block, so
            // the median is that constant.
            let median = *image.clone().select_nth_unstable_by(symbols / 2, f64::total_cmp).1;
            image.iter_mut().for_each(|entry| *entry -= median);
            let least = ZERO_ENTRY.0 * max_abs(&image) + ZERO_ENTRY.1 * max_abs(&self.at.gradient);
            let members: Vec<usize> =
                (0..symbols).filter(|&k| k == symbol || image[k].abs() > least).collect();
            probes += 1;
            if 3 * members.len() > symbols || probes * symbols > SEARCH_BUDGET {
                return Ok(None);
            }
            if probes == 1 && members.len() == 1 && self.explains(&Blocks::singletons(size))? {
                return Ok(Some(Blocks::singletons(size)));
            }
            // Merge the new block with every earlier one that it overlaps.
            let joined: Vec<usize> =
                members.iter().filter(|&&k| seen[k]).map(|&k| labels[k]).collect();
            for label in labels.iter_mut().take_while(|_| !joined.is_empty()) {
                *label = if joined.contains(label) { symbol } else { *label };
            }
            members.iter().for_each(|&k| (labels[k], seen[k]) = (symbol, true));
        }
        let blocks = Blocks::labelled(&labels);
        Ok((3 * blocks.longest() <= symbols && self.explains(&blocks)?).then_some(blocks))
    }

    /// Whether a Hessian with only these blocks predicts the product with a pseudo-random vector.
    fn explains(&mut self, blocks: &Blocks) -> Result<bool> {
        let (point, matrices) = (&self.at.point, self.by_blocks(blocks)?);
        let mut step: Vec<f64> =
            (0..point.len()).map(|k| ((k * k) as f64).sin() * self.mass_row[k]).collect();
        let mean = dot(&step, point);
        add_scaled(&mut step, -mean, self.mass_row);
        let image = self.times(step.iter().zip(point).map(|(a, b)| a * b).collect(), CHECK_STEP)?.0;
        let (mut miss, mut size) = (0.0, 0.0);
        for (members, matrix) in blocks.members().zip(&matrices) {
            for (&k, line) in members.iter().zip(matrix.chunks(members.len())) {
                let predicted: f64 =
                    members.iter().zip(line).map(|(&l, entry)| entry * step[l]).sum();
                miss += (predicted - image[k] * point[k]).abs();
                size += predicted.abs();
            }
        }
        Ok(miss <= MINOR * size)
    }

    /// Returns each block of diag(x) H diag(x).
    fn by_blocks(&mut self, blocks: &Blocks) -> Result<Vec<Vec<f64>>> {
        let (point, mass_row) = (&self.at.point, self.mass_row);
        let mass_of = |k: usize| point[k] * mass_row[k];
        let mass = |members: &[usize]| members.iter().map(|&k| mass_of(k)).sum::<f64>();
        // Finite differences need the constant h in H x = h 1. Growing the heaviest block and
        // renormalising changes Omega on all other blocks by -h times that block's mass.
        let heaviest = blocks.members().max_by(|a, b| mass(a).total_cmp(&mass(b))).unwrap_or(&[]);
        let (image, exact) = self.times_part(heaviest.iter().copied(), SCALING_STEP)?;
        let others = blocks.members().filter(|members| *members != heaviest).flatten();
        let weighted = others.clone().fold(0.0, |sum, &k| sum + image[k] * mass_row[k]);
        let count = others.fold(0.0, |count, &k| count + mass_row[k]);
        let constant = if exact { 0.0 } else { (-weighted / count / mass(heaviest)).max(0.0) };
        let cells: usize = blocks.members().map(|members| 30 + members.len().pow(2)).sum();
        require_memory(cells as f64, 2.0)?;
        let mut matrices: Vec<Vec<f64>> =
            blocks.members().map(|members| vec![0.0; members.len().pow(2)]).collect();
        // Each product moves one symbol of every block. Blocks of one symbol follow from h alone.
        for colour in 0..if exact || blocks.longest() > 1 { blocks.longest() } else { 0 } {
            let moved = blocks.members().filter_map(|members| members.get(colour).copied());
            let shift = constant * moved.clone().map(mass_of).sum::<f64>();
            let image = self.times_part(moved, ENTRY_STEP)?.0;
            for (members, matrix) in blocks.members().zip(&mut matrices) {
                if let Some(column) = matrix.chunks_mut(members.len()).nth(colour) {
                    let entries = members.iter().map(|&k| mass_of(k) * (image[k] + shift));
                    column.iter_mut().zip(entries).for_each(|(out, entry)| *out = entry);
                }
            }
        }
        for (members, matrix) in blocks.members().zip(&mut matrices) {
            let size = members.len();
            // The column of the heavier symbol had the longer step, and so has less rounding error.
            symmetrise(matrix, size, |k, l| point[members[k]] > point[members[l]]);
            // H x = h 1 gives each row's sum, and so the diagonal, more accurately than a
            // difference.
            for (k, line) in matrix.chunks_mut(size).enumerate().filter(|_| !exact) {
                line[k] = 0.0;
                let row_sum = constant * point[members[k]] * mass_row[members[k]];
                line[k] = row_sum - line.iter().sum::<f64>();
            }
        }
        Ok(matrices)
    }

    /// Returns the dense Hessian in the pair's frame. `sizes` holds, for each coordinate, the least
    /// mass or eigenvalue that it moves. The objective does not depend on the last `slacks` of
    /// them.
    fn whole(&mut self, pair: &Pair, sizes: &[f64], slacks: usize) -> Result<Vec<f64>> {
        let (frame, size) = (&pair.frame, sizes.len());
        require_memory((size * size) as f64, 2.0)?;
        let (mut matrix, mut step) = (vec![0.0; size * size], vec![0.0; size]);
        if self.oracle.whole_hessian(self.at, frame, &mut matrix) {
            return Ok(matrix);
        }
        for (k, column) in matrix.chunks_mut(size).enumerate().take(size - slacks) {
            step[k] = 1.0;
            let length = (4.0 * self.at.precision / sizes[k]).sqrt();
            column.copy_from_slice(&frame.pull(&self.times(frame.push(&step), length)?.0));
            step[k] = 0.0;
        }
        // Between coordinates of similar size, both triangles are equally accurate and their
        // difference measures the noise. Adding it to the diagonal helps to keep the matrix
        // positive.
        let alike = |k: usize, l: usize| (0.1..10.0).contains(&(sizes[k] / sizes[l]));
        let noise = |k: usize| {
            let misses = (0..size)
                .filter(|&l| alike(k, l))
                .map(|l| matrix[k * size + l] - matrix[l * size + k]);
            misses.map(|miss| miss * miss).sum::<f64>().sqrt()
        };
        let noises: Vec<f64> = (0..size).map(noise).collect();
        // The smaller coordinate had the longer step, and so has less rounding.
        symmetrise(&mut matrix, size, |k, l| sizes[k] < sizes[l]);
        (0..size).for_each(|k| matrix[k * size + k] += noises[k]);
        Ok(matrix)
    }

    /// Returns the Cholesky factors of the objective's Hessian plus the barrier's, one for each
    /// block. Each block of the objective's is first multiplied by its `stiffness`. `None` if a
    /// factorisation fails.
    pub fn factors(
        &mut self,
        pair: &mut Pair,
        (blocks, stiffness): (Option<&Blocks>, &[f64]),
        slacks: usize,
    ) -> Result<Option<Vec<Cholesky>>> {
        let sizes = pair.grade();
        let Some(blocks) = blocks else {
            let mut matrix = self.whole(pair, &sizes, slacks)?;
            pair.add_curvature(&mut matrix);
            return Ok(factor(&matrix, &sizes).map(|factor| vec![factor]));
        };
        let with_barrier = |((members, mut matrix), stiffness): ((&[usize], Vec<f64>), &f64)| {
            scale(&mut matrix, *stiffness);
            for (i, &k) in members.iter().enumerate() {
                matrix[i * (members.len() + 1)] += pair.dual[k];
            }
            factor(&matrix, &members.iter().map(|&k| sizes[k]).collect::<Vec<_>>())
        };
        Ok(blocks.members().zip(self.by_blocks(blocks)?).zip(stiffness).map(with_barrier).collect())
    }
}

/// Makes `matrix` symmetric. Of the entries in columns k and l, it keeps that of column k if
/// `sounder(k, l)`.
fn symmetrise(matrix: &mut [f64], size: usize, sounder: impl Fn(usize, usize) -> bool) {
    for k in 0..size {
        for l in 0..k {
            let entry = if sounder(k, l) { matrix[k * size + l] } else { matrix[l * size + k] };
            (matrix[k * size + l], matrix[l * size + k]) = (entry, entry);
        }
    }
}

/// Factors `matrix`. If noise has made it indefinite, a growing multiple of a diagonal is added.
/// That diagonal is the matrix's plus `sizes`, which is an entropy's Hessian in this frame.
fn factor(matrix: &[f64], sizes: &[f64]) -> Option<Cholesky> {
    let (size, mut factor) = (sizes.len(), Cholesky::default());
    let total: f64 = matrix.iter().step_by(size + 1).map(|entry| entry.abs()).sum();
    let per_size = total / sizes.iter().sum::<f64>();
    let mut ridges = std::iter::once(0.0).chain((0..12).map(|k| LEAST_SHIFT * 10f64.powi(k)));
    let fill = |ridge: f64| {
        move |j: usize, column: &mut [f64]| {
            column.copy_from_slice(&matrix[j * size..][j..size]);
            column[0] += RIDGE * column[0].abs() + ridge * (per_size * sizes[j] + column[0].abs());
        }
    };
    let ridge = ridges.find(|&ridge| factor.factor(size, fill(ridge)))?;
    // The least ridge that works may leave the matrix nearly singular, so double it.
    (ridge == 0.0 || factor.factor(size, fill(2.0 * ridge))).then_some(factor)
}
