//! The whole Hessian of a sum of entropies of a state's images, by matrix products.
//!
//! A map with Kraus operators L sends the matrix unit |i><j| to a sum of outer products of their
//! columns. So the Hessian's image of that unit is U_i' V_j, where U_i[(c, d, k), a] is
//! L_c[k, i] conj(L_d[k, a]), and V_j is conj(U_j) times the divided differences along k.

use std::f64::consts::SQRT_2;

use faer::{Accum, Mat, MatMut, MatRef, c64};

use crate::geometry::cone::{Frame, Packing};
use crate::linalg::dense::{Times, multiply};
use crate::linalg::hermitian::{Complex, Scalar, has_real_entries};
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;

/// With more operators than this in a map, one Hessian-vector product for each coordinate is
/// faster.
const MAX_OPERATORS: usize = 8;

/// What determines one entropy's Hessian: the operators of a map into the eigenbasis of its output,
/// and the signed divided differences of the logarithm at the output's eigenvalues.
pub struct EntropyHessian<'a> {
    pub operators: Vec<MatRef<'a, c64>>,
    pub differences: &'a Mat<f64>,
}

/// As [`crate::Objective::whole_hessian`]. Returns false if products would be faster, or the memory
/// does not suffice.
pub fn whole_hessian(
    terms: &[EntropyHessian<'_>],
    frame: &Frame,
    threads: Option<usize>,
    out: &mut [f64],
) -> bool {
    let depth: usize =
        terms.iter().map(|term| term.operators.len().pow(2) * term.differences.nrows()).sum();
    let cells = depth * frame.basis.ncols().pow(2);
    if terms.iter().any(|term| term.operators.len() > MAX_OPERATORS)
        || require_memory(cells as f64, 3.0).is_err()
    {
        return false;
    }
    let turned = |term: &EntropyHessian<'_>| {
        term.operators.iter().map(|operator| operator.times(&frame.basis)).collect()
    };
    let maps: Vec<(Vec<Complex>, &Mat<f64>)> =
        terms.iter().map(|term| (turned(term), term.differences)).collect();
    let mut operators = maps.iter().flat_map(|(operators, _)| operators);
    let workers = Workers::new(threads, cells * frame.packing.matrix_length() / 8);
    if frame.packing.real && operators.all(|operator| has_real_entries(operator.as_ref())) {
        write::<f64>(&maps, depth, frame.packing, workers, out);
    } else {
        write::<c64>(&maps, depth, frame.packing, workers, out);
    }
    true
}

/// Writes the Hessian in real or in complex arithmetic. `depth` is the number of rows of each U_i.
fn write<T: Scalar>(
    maps: &[(Vec<Complex>, &Mat<f64>)],
    depth: usize,
    packing: Packing,
    workers: Workers,
    out: &mut [f64],
) {
    let side = packing.cone.side;
    // All U_i side by side.
    let mut pairs = vec![T::of(c64::ZERO); depth * side * side];
    workers.fill(&mut pairs, depth, |first, columns| {
        for (place, column) in (first..).zip(columns.chunks_mut(depth)) {
            let (i, a, mut column) = (place / side, place % side, column.iter_mut());
            for (operators, _) in maps {
                for (left, right) in
                    operators.iter().flat_map(|c| operators.iter().map(move |d| (c, d)))
                {
                    let entries = left.col_as_slice(i).iter().zip(right.col_as_slice(a));
                    entries.zip(&mut column).for_each(|((c, d), out)| *out = T::of(c * d.conj()));
                }
            }
        }
    });
    let pairs = MatRef::from_column_major_slice(&pairs, depth, side * side);
    let converted = |real: &Mat<f64>| {
        Mat::from_fn(real.nrows(), real.nrows(), |k, l| T::of(real[(k, l)].into()))
    };
    let differences: Vec<Mat<T>> = maps.iter().map(|(_, real)| converted(real)).collect();

    // Group the Hessian's columns by the j of their matrix unit |i><j|, with i <= j. The work grows
    // with j, so the groups are dealt to the threads in turn.
    let mut by_column: Vec<Vec<_>> = (0..side).map(|_| Vec::new()).collect();
    for ((i, j), column) in packing.entries().zip(out.chunks_mut(packing.length())) {
        let weight = match i.cmp(&j) {
            std::cmp::Ordering::Equal => c64::ONE,
            std::cmp::Ordering::Less => c64::new(SQRT_2, 0.0),
            std::cmp::Ordering::Greater => c64::new(0.0, -SQRT_2),
        };
        by_column[i.max(j)].push((i.min(j), weight, column));
    }
    let mut jobs: Vec<Vec<_>> = (0..workers.count()).map(|_| Vec::new()).collect();
    by_column.into_iter().enumerate().for_each(|job| jobs[job.0 % workers.count()].push(job));
    let one = T::of(c64::ONE);
    workers.run(jobs.into_iter(), |job| {
        let (mut weighted, mut images) =
            (Mat::<T>::zeros(depth, side), vec![T::of(c64::ZERO); side.pow(3)]);
        for (j, columns) in job {
            let mut first = 0;
            for ((operators, _), differences) in maps.iter().zip(&differences) {
                for _ in 0..operators.len().pow(2) {
                    let height = differences.nrows();
                    let block = pairs.submatrix(first, j * side, height, side);
                    let out = weighted.subrows_mut(first, height);
                    multiply(out, Accum::Replace, differences.as_ref(), block.conjugate(), one);
                    first += height;
                }
            }
            let earlier = pairs.subcols(0, (j + 1) * side).transpose();
            let out = &mut images[..earlier.nrows() * side];
            let out = MatMut::from_row_major_slice_mut(out, earlier.nrows(), side);
            multiply(out, Accum::Replace, earlier, weighted.as_ref(), one);
            for (i, weight, column) in columns {
                let image = &images[i * side * side..][..side * side];
                packing.write(column, |a, b| weight * image[a * side + b].into());
            }
        }
    });
}
