//! Least-norm solutions of linear equations `A x = b` whose unknowns fall into blocks.
//!
//! For each block we store a dense panel: the block's columns of A, in the equations that involve
//! the block. So a single block gives a dense matrix, and blocks of one unknown give a sparse one.
//! The solution is `x = A' w` with `A A' w = b`. These normal equations are solved by Cholesky's
//! method while they are well-conditioned, and otherwise by a QR factorisation of A' if that is
//! affordable.

use std::ops::Range;

use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, MatMut, MatRef, Par};

use super::dense::thin_qr;
use super::gram::add_lower;
use super::sparse::Sparse;
use super::symmetric::Symmetric;
use crate::Result;
use crate::runtime::memory::{claim, require_memory, reserve};
use crate::simd::vector::{add_scaled, dot, sort_by_key};
use crate::tolerances::NEGLIGIBLE;

/// A pivot of the normal equations below this fraction of its diagonal has lost half its digits.
const SOUND_PIVOT: f64 = 1e-8;
/// A pivot below this fraction has lost all its digits.
const LOST_PIVOT: f64 = 1e-15;
/// The most operations to spend on a QR factorisation of a matrix that is not dense already.
const QR_BUDGET: f64 = 1e8;
/// Tells dropped equations from kept ones. A dropped equation's entry in a solution is divided by
/// the pivot 1e120, and so is far below this.
const SOLVED: f64 = 1e-40;

/// A partition of unknowns.
#[derive(Clone)]
pub struct Blocks {
    /// The unknowns, block after block.
    pub order: Vec<usize>,
    starts: Vec<usize>,
}

impl Blocks {
    /// One block of all unknowns.
    pub fn whole(size: usize) -> Self {
        Self { order: (0..size).collect(), starts: vec![0, size] }
    }

    /// One block for each unknown.
    pub fn singletons(size: usize) -> Self {
        Self { order: (0..size).collect(), starts: (0..=size).collect() }
    }

    /// Unknowns with equal labels share a block.
    pub fn labelled(labels: &[usize]) -> Self {
        let mut order: Vec<usize> = (0..labels.len()).collect();
        sort_by_key(&mut order, |&unknown| labels[unknown] as f64);
        let mut starts = vec![0];
        for block in order.chunk_by(|&a, &b| labels[a] == labels[b]) {
            starts.push(starts[starts.len() - 1] + block.len());
        }
        Self { order, starts }
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// Each block's range of positions in `order`.
    pub fn spans(&self) -> impl Iterator<Item = Range<usize>> + Clone {
        self.starts.windows(2).map(|ends| ends[0]..ends[1])
    }

    /// Each block's unknowns.
    pub fn members(&self) -> impl Iterator<Item = &[usize]> + Clone {
        self.spans().map(|span| &self.order[span])
    }

    /// The size of the largest block.
    pub fn longest(&self) -> usize {
        self.spans().map(|span| span.len()).max().unwrap_or(0)
    }
}

/// The matrix A as one panel for each block, with its factorisation.
pub struct Panels {
    pub blocks: Blocks,
    /// One row for each block, whose columns are the equations that touch it.
    touched: Sparse<'static>,
    /// The panels in turn, each with one row for each of its equations.
    pub values: Vec<f64>,
    /// A A'.
    normal: Symmetric,
    /// The thin Q and R of A', if those are used in place of the normal equations.
    orthogonal: Option<(Mat<f64>, Mat<f64>)>,
}

impl Panels {
    /// One panel, for the caller to fill.
    pub fn dense(equations: usize, unknowns: usize) -> Result<Self> {
        require_memory(equations as f64 * unknowns as f64, 4.0)?;
        let mut touched = Sparse::empty(equations);
        touched.push((0..equations).map(|row| (row, 1.0)));
        let (normal, values) = (Symmetric::new(&touched)?, vec![0.0; equations * unknowns]);
        Ok(Self { blocks: Blocks::whole(unknowns), touched, values, normal, orthogonal: None })
    }

    /// The panels of `rows`.
    pub fn new(rows: &Sparse<'_>, blocks: Blocks) -> Result<Self> {
        let columns = rows.transposed(0..rows.height());
        let (mut touched, mut values) = (Sparse::empty(rows.height()), Vec::new());
        let (mut equations, mut places) = (Vec::new(), vec![usize::MAX; rows.height()]);
        for members in blocks.members() {
            equations.drain(..).for_each(|row: usize| places[row] = usize::MAX);
            let entries = members.iter().flat_map(|&unknown| columns.row(unknown));
            equations.extend(
                entries.map(|(row, _)| row).filter(|&row| std::mem::take(&mut places[row]) != 0),
            );
            equations.sort_unstable();
            equations.iter().enumerate().for_each(|(k, &row)| places[row] = k);
            let first = values.len();
            require_memory((equations.len() * members.len()) as f64, 4.0)?;
            reserve(&mut values, equations.len() * members.len());
            values.resize(first + equations.len() * members.len(), 0.0);
            for (i, &unknown) in members.iter().enumerate() {
                for (row, value) in columns.row(unknown) {
                    values[first + places[row] * members.len() + i] = value;
                }
            }
            touched.push(equations.iter().map(|&row| (row, 1.0)));
        }
        Ok(Self { blocks, normal: Symmetric::new(&touched)?, touched, values, orthogonal: None })
    }

    /// Each block's places among the unknowns, its equations, and its panel's place in `values`.
    fn layout<'s>(
        blocks: &'s Blocks,
        touched: &'s Sparse<'_>,
    ) -> impl Iterator<Item = (Range<usize>, &'s [u32], Range<usize>)> {
        let mut end = 0;
        blocks.spans().enumerate().map(move |(block, span)| {
            let (equations, start) = (&touched.columns[touched.span(block)], end);
            end += equations.len() * span.len();
            (span, equations, start..end)
        })
    }

    /// Calls `change(block, its unknowns, its panel)` for each block.
    pub fn each_panel(&mut self, mut change: impl FnMut(usize, &[usize], &mut [f64])) {
        for (block, (span, _, panel)) in Self::layout(&self.blocks, &self.touched).enumerate() {
            change(block, &self.blocks.order[span], &mut self.values[panel]);
        }
    }

    /// Computes A A' as the sum of the panels' Gram matrices.
    fn gather_normal(&mut self) {
        self.normal.clear();
        self.orthogonal = None;
        for (span, equations, panel) in Self::layout(&self.blocks, &self.touched) {
            let (size, count, panel) = (span.len(), equations.len(), &self.values[panel]);
            if size * count * count < 1 << 13 {
                let row = |k: usize| &panel[k * size..][..size];
                self.normal.add(equations, |i, j| dot(row(i), row(j)));
            } else {
                claim(count * count);
                let mut products = Mat::zeros(count, count);
                add_lower(products.as_mut(), MatRef::from_row_major_slice(panel, count, size));
                self.normal.add(equations, |i, j| products[(i, j)]);
            }
        }
    }

    /// For each equation, whether its squared distance from the span of the equations eliminated
    /// before it exceeds the fraction `least_pivot` of its squared length.
    pub fn independent(&mut self, least_pivot: f64) -> Vec<bool> {
        self.gather_normal();
        self.normal.factor(least_pivot);
        // For a generic right-hand side, the solution vanishes only at the dropped equations.
        let mut image: Vec<f64> = (0..self.touched.width).map(|k| 2.0 + (k as f64).sin()).collect();
        self.normal.solve(&mut image);
        image.iter().map(|entry| entry.abs() > SOLVED).collect()
    }

    /// Factors the normal equations, or A' itself if they are ill-conditioned. Returns false if the
    /// entries are not finite.
    pub fn factor(&mut self) -> bool {
        self.gather_normal();
        let (unknowns, equations) = (self.blocks.order.len(), self.touched.width);
        let fits =
            self.blocks.count() == 1 || unknowns as f64 * (equations as f64).powi(2) < QR_BUDGET;
        if !fits || unknowns < equations {
            return self.normal.factor(LOST_PIVOT).is_some();
        }
        if self.normal.factor(SOUND_PIVOT) == Some(0)
            && self.normal.condition() * SOUND_PIVOT < 10.0
        {
            return true;
        }
        claim(unknowns * equations);
        let mut matrix = Mat::zeros(unknowns, equations);
        for (span, equations, panel) in Self::layout(&self.blocks, &self.touched) {
            for (&row, values) in equations.iter().zip(self.values[panel].chunks(span.len())) {
                matrix.col_as_slice_mut(row as usize)[span.clone()].copy_from_slice(values);
            }
        }
        let lengths: Vec<f64> = matrix.col_iter().map(|column| column.norm_l2()).collect();
        let (finite, (basis, mut triangle)) = (matrix.is_all_finite(), thin_qr(matrix));
        for (k, length) in lengths.iter().enumerate() {
            // A diagonal entry of R below one rounding of its column's length is noise. Raising it
            // to that size keeps R invertible, and perturbs A by no more than rounding does.
            let least = 0.5 * f64::EPSILON * length + NEGLIGIBLE;
            triangle[(k, k)] = triangle[(k, k)].abs().max(least).copysign(triangle[(k, k)]);
        }
        self.orthogonal = Some((basis, triangle));
        finite
    }

    /// Adds `A' w` to `vector` so that `A vector = targets`, and returns w. The entries of `vector`
    /// are in the order of `blocks.order`.
    pub fn project_onto(&mut self, vector: &mut [f64], targets: &[f64]) -> Vec<f64> {
        let mut weights = vec![0.0; targets.len()];
        // The second round corrects what the first lost to rounding.
        for _ in 0..2 {
            let mut change = targets.to_vec();
            for (span, equations, panel) in Self::layout(&self.blocks, &self.touched) {
                for (&row, values) in equations.iter().zip(self.values[panel].chunks(span.len())) {
                    change[row as usize] -= dot(values, &vector[span.clone()]);
                }
            }
            self.add_least(vector, &mut change);
            add_scaled(&mut weights, 1.0, &change);
        }
        weights
    }

    /// Solves `A A' w = change`, adds `A' w` to `vector`, and overwrites `change` with w.
    fn add_least(&mut self, vector: &mut [f64], change: &mut [f64]) {
        let Some((basis, triangle)) = &self.orthogonal else {
            self.normal.solve(change);
            for (span, equations, panel) in Self::layout(&self.blocks, &self.touched) {
                for (&row, values) in equations.iter().zip(self.values[panel].chunks(span.len())) {
                    add_scaled(&mut vector[span.clone()], change[row as usize], values);
                }
            }
            return;
        };
        let count = change.len();
        let mut column = MatMut::from_column_major_slice_mut(change, count, 1);
        solve_lower_triangular_in_place(triangle.transpose(), column.as_mut(), Par::Seq);
        (0..count).for_each(|k| add_scaled(vector, column[(k, 0)], basis.col_as_slice(k)));
        solve_upper_triangular_in_place(triangle.as_ref(), column, Par::Seq);
    }
}
