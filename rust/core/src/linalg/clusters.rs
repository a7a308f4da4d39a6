//! Groups the unknowns that a sparse symmetric matrix A couples most strongly into small clusters.
//!
//! The strength of a link is the cosine `A_ij / sqrt(A_ii A_jj)`. As in Kruskal's algorithm, the
//! links are taken from the strongest down, and each joins two clusters unless the result would be
//! too large.

use super::sparse::Sparse;
use crate::runtime::interrupt::poll_while_running;
use crate::runtime::memory::claim;
use crate::tolerances::NEGLIGIBLE;

const MAX_CLUSTER: usize = 24;
/// Weaker links are ignored: they would enlarge the clusters' factors for little gain.
const LEAST_COSINE: f64 = 0.02;

/// The representative of a row's cluster, by union-find with path halving.
fn root(parents: &mut [usize], mut row: usize) -> usize {
    while parents[row] != row {
        parents[row] = parents[parents[row]];
        row = parents[row];
    }
    row
}

/// For each unknown, the index of one member of its cluster. `triangle` is the upper triangle of A,
/// and each of its rows starts with the diagonal entry.
pub fn clusters(triangle: &Sparse<'_>) -> Vec<usize> {
    let size = triangle.height();
    let lengths: Vec<f64> =
        (0..size).map(|j| triangle.stored(j)[0].sqrt().max(NEGLIGIBLE)).collect();
    claim(2 * triangle.values.len());
    let mut links: Vec<(f64, u32, u32)> = Vec::new();
    for j in 0..size {
        let cosine =
            |(i, entry): (usize, f64)| (entry / lengths[i] / lengths[j], i as u32, j as u32);
        links.extend(triangle.row(j).skip(1).map(cosine).filter(|link| link.0 > LEAST_COSINE));
    }
    poll_while_running(100 * links.len(), links, move |mut links| {
        links.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let (mut parents, mut sizes): (Vec<usize>, _) = ((0..size).collect(), vec![1; size]);
        for (_, i, j) in links {
            let (i, j) = (root(&mut parents, i as usize), root(&mut parents, j as usize));
            if i != j && sizes[i] + sizes[j] <= MAX_CLUSTER {
                (parents[j], sizes[i]) = (i, sizes[i] + sizes[j]);
            }
        }
        (0..size).map(|row| root(&mut parents, row)).collect()
    })
}
