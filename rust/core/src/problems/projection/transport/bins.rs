//! Leaves the empty bins out of a transport problem, and puts them back into its answer.
//!
//! The potentials f of the rows and g of the columns define the plan, source x target x exp((f + g
//! - cost) / reg).

use std::iter::zip;

use crate::Result;
use crate::maps::compact::{Factored, PointExponent};
use crate::maps::cost_matrix::CostMatrix;
use crate::maps::point_pairs::PointPairs;
use crate::runtime::interrupt::checkpoint;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::reweighting::{add_gibbs_terms, gibbs_row};
use crate::simd::vector::dot;
use crate::solver::projection::selection::Selection;

/// The number of columns whose running sums fit in the first-level cache.
const BLOCK: usize = 1024;

/// The bins of one histogram that are passed to the solver.
#[derive(Clone)]
pub struct KeptBins {
    pub masses: Vec<f64>,
    /// Their indices among the given bins.
    pub kept: Selection,
}

impl KeptBins {
    pub fn new(masses: Vec<f64>, drops_empty: bool) -> Self {
        let kept = Selection::new(masses.len(), |k| masses[k] > 0.0 || !drops_empty);
        Self { masses: kept.restrict(&masses), kept }
    }
}

/// The plan between all bins, from that between the kept ones.
pub fn whole_plan(kept: &[f64], source: &Selection, target: &Selection) -> Result<Vec<f64>> {
    require_memory(source.given as f64 * target.given as f64, 1.0)?;
    let mut plan = vec![0.0; source.given * target.given];
    for (&row, masses) in zip(&source.places, kept.chunks(target.places.len())) {
        let row = &mut plan[row * target.given..][..target.given];
        zip(&target.places, masses).for_each(|(&column, &mass)| row[column] = mass);
    }
    Ok(plan)
}

/// As [`whole_plan`] for a plan that is computed from points. Infinite exponents make the entries
/// of the empty bins zero.
pub fn whole_factors(
    kept: Factored,
    points: PointPairs<'static>,
    bins: [&KeptBins; 2],
) -> Factored {
    let [source, target] = bins.map(|bins| &bins.kept);
    Factored {
        row_logs: source.expand(&kept.row_logs, 0.0),
        column_logs: target.expand(&kept.column_logs, 0.0),
        axes: Vec::new(),
        points: kept.points.map(|kept| PointExponent {
            points,
            potentials: target.expand(&kept.potentials, f64::NEG_INFINITY),
            tops: source.expand(&kept.tops, f64::INFINITY),
            slope: kept.slope,
        }),
        rank_one: kept.rank_one.map(|(u, v)| (source.expand(&u, 0.0), target.expand(&v, 0.0))),
    }
}

/// The potentials of all bins, from those of the kept ones. An empty bin gets the limit of its
/// potential as its mass tends to zero. For a row that is -reg log(sum(target exp((g - cost) /
/// reg))), and likewise for a column. A bin whose pairs are all forbidden gets zero.
pub fn all_potentials(
    costs: &CostMatrix<'_>,
    [source, target]: [&KeptBins; 2],
    [rows, columns]: &[Vec<f64>; 2],
    reg: f64,
    threads: Option<usize>,
) -> [Vec<f64>; 2] {
    let (height, width) = (source.kept.given, target.kept.given);
    let mut all_rows = source.kept.expand(rows, 0.0);
    let mut all_columns = target.kept.expand(columns, 0.0);
    let [row_masses, column_masses] = [source, target].map(|b| b.kept.expand(&b.masses, 0.0));
    let potential = |top: f64, sum: f64| if sum > 0.0 { -top - reg * sum.ln() } else { 0.0 };
    if row_masses.contains(&0.0) {
        let if_used = |(&g, &mass): (&f64, &f64)| if mass > 0.0 { g } else { f64::NEG_INFINITY };
        let columns: Vec<f64> = zip(columns, &target.masses).map(if_used).collect();
        let kept_columns = costs.columns(&target.kept.places);
        Workers::new(threads, 4 * height * columns.len()).fill(&mut all_rows, 1, |first, part| {
            let [mut buffer, mut terms, zeros] = [0; 3].map(|_| vec![0.0; columns.len()]);
            for (row, out) in (first..).zip(part).filter(|(row, _)| row_masses[*row] == 0.0) {
                let cost = if columns.len() == width {
                    costs.part(row, 0..width, &mut buffer)
                } else {
                    kept_columns(row, &mut buffer);
                    &buffer
                };
                let scale = gibbs_row(cost, &columns, reg, &zeros, &mut terms);
                *out = potential(scale.top, dot(&terms, &target.masses));
            }
        });
    }
    if column_masses.contains(&0.0) {
        let used = || (0..rows.len()).filter(|&k| source.masses[k] > 0.0);
        Workers::new(threads, 4 * rows.len() * width).fill(&mut all_columns, 1, |first, part| {
            let mut buffer = vec![0.0; BLOCK];
            for (first, block) in (first..).step_by(BLOCK).zip(part.chunks_mut(BLOCK)) {
                let [mut tops, mut sums] = [f64::MIN, 0.0].map(|start| vec![start; block.len()]);
                for k in used() {
                    checkpoint(8 * block.len());
                    let cost =
                        costs.part(source.kept.places[k], first..first + block.len(), &mut buffer);
                    add_gibbs_terms(cost, (rows[k], source.masses[k]), reg, &mut tops, &mut sums);
                }
                for k in (0..block.len()).filter(|k| column_masses[first + k] == 0.0) {
                    block[k] = potential(tops[k], sums[k]);
                }
            }
        });
    }
    [all_rows, all_columns]
}
