//! A face of the cone, with a proof of how little of a feasible point can lie off it.
//!
//! A face results from a sequence of cuts. Each cut has an exposing vector S = A' y, its *normal*,
//! whose product with every feasible point x is the target y . c, which is nearly zero. S is
//! positive on what is cut and nearly vanishes on the rest. So S limits the *leak*: the mass that a
//! feasible point can have on what was cut. [`Face::prove`] derives that limit, and the bounds
//! allow for it.

use std::iter::zip;

use faer::{Mat, MatRef, c64};

use crate::geometry::cone::Cone;
use crate::geometry::states::States;
use crate::linalg::dense::Times;
use crate::linalg::double_double::{Combination, Wide, rounded, wide_congruence};
use crate::linalg::hermitian::{Complex, Spectrum, congruence, eigenvalues, embedded, write};
use crate::linalg::sparse::Sparse;
use crate::simd::vector::{add_scaled, max_abs, scale, stepped, sum};
use crate::tolerances::{EXACTLY, MASS_FLOOR, TRACE_MASS};

/// The weight of a feasible point relative to the normal, in choosing the basis of a face.
const POINT_WEIGHT: f64 = 1e3;

/// One step of facial reduction: what a combination of the rows excludes, and the proof.
#[derive(Clone)]
pub struct Cut {
    /// Orthonormal columns that span the matrix's part that stays.
    inside: Complex,
    /// Orthonormal columns that span the part that was cut.
    outside: Complex,
    /// The index of each scalar that was cut, and the greatest value that it can have.
    scalars: Vec<(usize, f64)>,
    /// The most mass that the matrix can have on `outside`.
    leak: f64,
    /// The weights y of the given rows.
    pub weights: Combination,
    /// The exposing vector S.
    normal: Vec<f64>,
    /// The least eigenvalue of S on what was cut.
    steepness: f64,
}

/// The points of the cone `whole` whose matrix lies in the span of `basis`, and whose scalars are
/// zero except for those `kept`.
#[derive(Clone)]
pub struct Face {
    whole: Cone,
    /// How many of the whole cone's scalars are probabilities. The others are slacks.
    masses: usize,
    basis: Complex,
    /// The indices of the scalars that stay, in increasing order.
    kept: Vec<usize>,
    pub cuts: Vec<Cut>,
    /// An estimate of the angle between `basis` and the true face.
    pub tilt: f64,
}

fn spectral_norm(matrix: MatRef<'_, c64>) -> f64 {
    max_abs(&eigenvalues(matrix.adjoint().times(matrix))).max(0.0).sqrt()
}

impl Face {
    /// The whole cone, as a face without cuts.
    pub fn whole(whole: Cone, slacks: usize) -> Self {
        let (basis, kept) = (Mat::identity(whole.side, whole.side), (0..whole.scalars).collect());
        Self { whole, masses: whole.scalars - slacks, basis, kept, cuts: Vec::new(), tilt: 0.0 }
    }

    /// The cone in which the face's points lie, in the face's coordinates.
    pub fn cone(&self) -> Cone {
        Cone { side: self.basis.ncols(), scalars: self.kept.len() }
    }

    /// The index, among all slacks, of each slack that stays.
    pub fn slacks(&self) -> impl Iterator<Item = usize> {
        self.kept.iter().filter_map(|index| index.checked_sub(self.masses))
    }

    /// The least eigenvalue of the last cut's normal on what it cuts.
    pub fn steepness(&self) -> f64 {
        self.cuts.last().map_or(0.0, |cut| cut.steepness)
    }

    /// The most mass that a feasible matrix can have on what the last cut removed.
    pub fn last_leak(&self) -> f64 {
        self.cuts.last().map_or(0.0, |cut| cut.leak)
    }

    /// Whether the face's matrices are written in another basis than the whole cone's.
    pub fn is_rotated(&self) -> bool {
        self.basis.ncols() < self.whole.side
    }

    /// Columns in the face's basis, written in that of the whole cone.
    pub fn embed_columns(&self, columns: &Complex) -> Complex {
        if self.is_rotated() { self.basis.times(columns) } else { columns.clone() }
    }

    /// Restricts a gradient or a row to the face, in the face's coordinates.
    pub fn restrict(&self, vector: &[f64]) -> Vec<f64> {
        let (matrix, scalars) = vector.split_at(self.whole.matrix_length());
        let mut inner = matrix[..self.cone().matrix_length()].to_vec();
        if self.is_rotated() {
            write(congruence(&self.basis, self.whole.matrix(vector)), &mut inner);
        }
        inner.extend(self.kept.iter().map(|&index| scalars[index]));
        inner
    }

    pub fn restrict_rows(&self, rows: &Sparse<'_>) -> Sparse<'static> {
        let mut inner = Sparse::empty(self.cone().length());
        if self.whole.side > 0 {
            (0..rows.height()).for_each(|k| inner.push_dense(&self.restrict(&rows.dense_row(k))));
            return inner;
        }
        let mut places = vec![None; rows.width];
        self.kept.iter().enumerate().for_each(|(place, &index)| places[index] = Some(place));
        for k in 0..rows.height() {
            inner.push(rows.row(k).filter_map(|(index, value)| Some((places[index]?, value))));
        }
        inner
    }

    /// [`Self::restrict`] in double-double arithmetic, for a vector that nearly vanishes on the
    /// face.
    pub fn restrict_wide(&self, vector: &[Wide]) -> Vec<f64> {
        let mut inner = self.restrict(&rounded(vector));
        if self.is_rotated() {
            let matrix = wide_congruence(vector, self.basis.as_ref());
            write(&matrix, &mut inner[..self.cone().matrix_length()]);
        }
        inner
    }

    /// The entries of a matrix's block between the face and its orthogonal complement.
    pub fn coupling(&self, vector: &[f64]) -> Vec<f64> {
        let image = self.whole.matrix(vector).times(&self.basis);
        let outside = &image - self.basis.times(self.basis.adjoint().times(&image));
        let entries = outside.col_iter().flat_map(|column| column.iter());
        entries.flat_map(|entry| [entry.re, entry.im]).collect()
    }

    /// The same point or direction in the whole cone.
    pub fn embed(&self, point: &[f64]) -> Vec<f64> {
        let (cone, mut whole) = (self.cone(), vec![0.0; self.whole.length()]);
        let (matrix, scalars) = whole.split_at_mut(self.whole.matrix_length());
        zip(&self.kept, &point[cone.matrix_length()..]).for_each(|(&k, value)| scalars[k] = *value);
        if self.is_rotated() {
            write(embedded(&self.basis, cone.matrix(point)), matrix);
        } else {
            matrix.copy_from_slice(&point[..cone.matrix_length()]);
        }
        whole
    }

    /// The whole cone's point, with a trace of mass off the face so that objectives stay finite.
    pub fn lift(&self, point: &[f64]) -> Vec<f64> {
        let (side, rank, mut inner) = (self.whole.side, self.basis.ncols(), point.to_vec());
        let floor = if self.is_rotated() { States::FLOOR } else { 0.0 };
        let add_floor = |matrix: &mut [f64], size: usize, floor: f64| {
            let diagonal = matrix[..2 * size * size].iter_mut().step_by(2 * size + 2);
            diagonal.for_each(|entry| *entry += floor);
        };
        scale(&mut inner[..2 * rank * rank], 1.0 - floor * (side - rank) as f64);
        add_floor(&mut inner, rank, -floor);
        let mut whole = self.embed(&inner);
        add_floor(&mut whole, side, floor);
        let scalars = &mut whole[self.whole.matrix_length()..];
        if self.masses > 0 {
            for (index, mass) in self.cuts.iter().flat_map(Cut::traces) {
                scalars[index] = mass;
            }
            let total = sum(scalars[..self.masses].iter().copied());
            scale(&mut scalars[..self.masses], total.recip());
        }
        whole
    }

    /// The smaller face on which `normal`, given in this face's coordinates, is below `threshold`.
    /// Its last cut still needs [`Self::prove`]. `None` if nothing is cut, or no point is left.
    ///
    /// The normal's eigenvectors give a matrix's face only to about 1e-12, and the rows would be
    /// violated by as much. `point` meets the rows, so the directions in which it has mass take
    /// priority.
    pub fn below(&self, normal: &[f64], threshold: f64, point: Option<&[f64]>) -> Option<Self> {
        let (cone, mut face) = (self.cone(), self.clone());
        let values = eigenvalues(cone.matrix(normal));
        let rank = values.partition_point(|value| *value < threshold);
        let mut outside = Mat::zeros(self.whole.side, 0);
        if rank < cone.side {
            let guide =
                point.map(|point| stepped(normal, -POINT_WEIGHT * values[cone.side - 1], point));
            let vectors = Spectrum::new(cone.matrix(guide.as_deref().unwrap_or(normal))).vectors;
            face.basis = self.basis.times(vectors.subcols(0, rank));
            outside = self.basis.times(vectors.subcols(rank, cone.side - rank));
        }
        let (mut scalars, mut heights) = (Vec::new(), normal[cone.matrix_length()..].iter());
        face.kept.retain(|&index| {
            let stays = heights.next().is_some_and(|height| *height < threshold);
            scalars.extend((!stays).then_some((index, 0.0)));
            stays
        });
        let (inside, weights, normal) = (face.basis.clone(), Vec::new(), Vec::new());
        let (leak, steepness) = (0.0, 0.0);
        face.cuts.push(Cut { inside, outside, scalars, leak, weights, normal, steepness });
        let has_mass = rank > 0 || face.kept.first().is_some_and(|&index| index < self.masses);
        (has_mass && face.cone() != cone).then_some(face)
    }

    /// Proves the last cut by the combination with the `weights` y, the entries `normal` and the
    /// `target` y . c. The rounding of the data may move the target by `noise`. Returns the most
    /// mass that can leak, without that noise and the earlier cuts; infinity if nothing is proved.
    ///
    /// Let S be at least -dip on the face, at least `rise` on the matrix's part that was cut, and
    /// h_k on each scalar x_k that was cut. Let `coupling` be the spectral norm of its block
    /// between the matrix's two parts. If a feasible point has the mass m on the part that was cut,
    /// its off-diagonal block has a trace norm of at most sqrt(m). So S . x = target gives
    ///
    /// rise m - 2 coupling sqrt(m) + sum h_k x_k <= target + dip = budget.
    ///
    /// Solving the quadratic in sqrt(m) bounds m. Its least value, -coupling^2 / rise, bounds the
    /// sum. What can leak through the earlier cuts is added to the budget.
    pub fn prove(&mut self, weights: Combination, normal: &[Wide], target: f64, noise: f64) -> f64 {
        let Some((cut, earlier)) = self.cuts.split_last_mut() else { return 0.0 };
        let (rank, corank) = (cut.inside.ncols(), cut.outside.ncols());
        let both = faer::concat![[cut.inside, cut.outside]];
        let (matrix, entries) = (wide_congruence(normal, both.as_ref()), rounded(normal));
        let heights = &entries[self.whole.matrix_length()..];
        let lowest =
            |start, size| eigenvalues(matrix.submatrix(start, start, size, size)).first().copied();
        let kept_heights = || self.kept.iter().map(|&index| heights[index]);
        // The masses add up to one, and each slack is at most one.
        let (masses, slacks) = (self.kept.partition_point(|&k| k < self.masses), kept_heights());
        let dip = -kept_heights().take(masses).chain(lowest(0, rank)).fold(0.0, f64::min)
            - slacks.skip(masses).map(|height| height.min(0.0)).sum::<f64>();
        let (rise, coupling) = match lowest(rank, corank) {
            Some(rise) => (rise, spectral_norm(matrix.submatrix(rank, 0, corank, rank))),
            None => (f64::INFINITY, 0.0),
        };
        cut.steepness = cut.scalars.iter().map(|&(index, _)| heights[index]).fold(rise, f64::min);
        if cut.steepness <= 0.0 || cut.steepness.is_nan() {
            return f64::INFINITY;
        }
        let inherited: f64 =
            earlier.iter().map(|cut| cut.leak_allowance(self.whole, &entries)).sum();
        // Data that lie on the face far more closely than their rounding explains are taken as
        // exact.
        let exact = target.abs() + dip <= EXACTLY * noise;
        let budget = if exact && self.whole.side == 0 { 0.0 } else { target + dip } + inherited;
        let leaks = |budget: f64| {
            let budget = budget.max(0.0);
            let root = coupling / rise + ((coupling / rise).powi(2) + budget / rise).sqrt();
            (root * root, budget + coupling * coupling / rise)
        };
        let (leak, scalar_budget) = leaks(budget + if exact { 0.0 } else { noise });
        cut.scalars
            .iter_mut()
            .for_each(|(index, most)| *most = (scalar_budget / heights[*index]).min(1.0));
        (cut.leak, cut.weights, cut.normal) = (leak.min(1.0), weights, entries);
        let (leak, scalar_budget) = leaks(budget - inherited);
        leak.max(scalar_budget / cut.steepness)
    }

    /// The most by which the leaks of all cuts can change a point's product with `vector`.
    pub fn leak_allowance(&self, vector: &[f64]) -> f64 {
        self.cuts.iter().map(|cut| cut.leak_allowance(self.whole, vector)).sum()
    }

    /// The most by which the mass that [`Self::lift`] adds can change a product with `vector`: the
    /// sum of each such mass times the absolute value of its diagonal entry or scalar.
    pub fn trace_allowance(&self, vector: &[f64]) -> f64 {
        let (matrix, scalars) = (self.whole.matrix(vector), &vector[self.whole.matrix_length()..]);
        let allowance = |cut: &Cut| {
            let far = congruence(&cut.outside, matrix);
            let trace: f64 = (0..far.nrows()).map(|k| far[(k, k)].re.abs()).sum();
            States::FLOOR * trace
                + cut.traces().map(|(k, mass)| mass * scalars[k].abs()).sum::<f64>()
        };
        self.cuts.iter().map(allowance).sum()
    }

    /// For a `vector` that is nonnegative on the face, the multiple of each cut's normal to add so
    /// that it is as nearly nonnegative on the whole cone as rounding allows.
    pub fn cut_multipliers(&self, vector: &[f64]) -> Vec<f64> {
        let (mut vector, mut cut_multipliers) = (vector.to_vec(), vec![0.0; self.cuts.len()]);
        for (cut, multiplier) in self.cuts.iter().zip(&mut cut_multipliers).rev() {
            let (coupling, height) = cut.blocks(self.whole, &vector);
            let offset = self.whole.matrix_length();
            let needs =
                cut.scalars.iter().map(|&(k, _)| -vector[offset + k] / cut.normal[offset + k]);
            // A multiplier t leaves a negative eigenvalue of about coupling^2 / t, and adds an
            // error of t times the leak or the rounding. The square root balances the two.
            let rounding = f64::EPSILON * max_abs(&cut.normal) / cut.steepness;
            let curved = (2.0 * height + coupling / cut.leak.max(rounding).sqrt()) / cut.steepness;
            *multiplier = needs.fold(curved, f64::max);
            add_scaled(&mut vector, *multiplier, &cut.normal);
        }
        cut_multipliers
    }
}

impl Cut {
    /// The mass that [`Face::lift`] puts on each scalar that was cut. Where mass can leak, the
    /// objective's tangent at a mass of that order gives a tighter bound than one at the floor.
    fn traces(&self) -> impl Iterator<Item = (usize, f64)> {
        let count = self.scalars.len() as f64;
        self.scalars
            .iter()
            .map(move |&(k, most)| (k, (most.min(TRACE_MASS) / count).max(MASS_FLOOR)))
    }

    /// The Frobenius norm of a matrix's block between `inside` and `outside`, and the spectral norm
    /// of its block on `outside`.
    fn blocks(&self, whole: Cone, vector: &[f64]) -> (f64, f64) {
        if self.outside.ncols() == 0 {
            return (0.0, 0.0);
        }
        let far = self.outside.adjoint().times(whole.matrix(vector));
        (far.times(&self.inside).norm_l2(), max_abs(&eigenvalues(far.times(&self.outside))))
    }

    /// The most by which this cut's leak can change a product with `vector`. The matrix's terms
    /// follow as in [`Face::prove`]. The scalars draw on one budget, so the worst of them counts
    /// alone.
    fn leak_allowance(&self, whole: Cone, vector: &[f64]) -> f64 {
        let ((coupling, height), scalars) =
            (self.blocks(whole, vector), &vector[whole.matrix_length()..]);
        let leaked =
            self.scalars.iter().map(|&(k, most)| most * scalars[k].abs()).fold(0.0, f64::max);
        leaked + 2.0 * self.leak.sqrt() * coupling + self.leak * height
    }
}
