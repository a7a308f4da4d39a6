//! Leaves the empty bins out of a transport problem, and puts them back into its answer.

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

/// The columns whose running sums stay in the first cache.
const BLOCK: usize = 1024;

/// The bins of one histogram that the solver sees.
#[derive(Clone)]
pub struct Bins {
    pub masses: Vec<f64>,
    /// Where each lies among the given bins.
    pub places: Vec<usize>,
    /// How many bins were given.
    pub given: usize,
}

impl Bins {
    pub fn new(masses: Vec<f64>, drops_empty: bool) -> Self {
        let places: Vec<usize> =
            (0..masses.len()).filter(|&k| masses[k] > 0.0 || !drops_empty).collect();
        Self { masses: places.iter().map(|&k| masses[k]).collect(), places, given: masses.len() }
    }

    /// Of one number for each given bin, those of the kept bins.
    pub fn kept(&self, given: &[f64]) -> Vec<f64> {
        self.places.iter().map(|&place| given[place]).collect()
    }

    /// The reverse, with zeros for the other bins.
    fn spread(&self, kept: &[f64]) -> Vec<f64> {
        self.spread_among(0.0, kept)
    }

    fn spread_among(&self, others: f64, kept: &[f64]) -> Vec<f64> {
        let mut given = vec![others; self.given];
        zip(&self.places, kept).for_each(|(&place, &value)| given[place] = value);
        given
    }
}

/// The plan between all bins, from that between the kept ones.
pub fn whole_plan(kept: &[f64], source: &Bins, target: &Bins) -> Result<Vec<f64>> {
    require_memory(source.given as f64 * target.given as f64, 1.0)?;
    let mut plan = vec![0.0; source.given * target.given];
    for (&row, masses) in zip(&source.places, kept.chunks(target.places.len())) {
        let row = &mut plan[row * target.given..][..target.given];
        zip(&target.places, masses).for_each(|(&column, &mass)| row[column] = mass);
    }
    Ok(plan)
}

/// The same for a plan that is computed from points. Infinite exponents make the other entries zero.
pub fn whole_factors(
    kept: Factored,
    points: PointPairs<'static>,
    [source, target]: [&Bins; 2],
) -> Factored {
    Factored {
        row_logs: source.spread(&kept.row_logs),
        column_logs: target.spread(&kept.column_logs),
        axes: Vec::new(),
        points: kept.points.map(|kept| PointExponent {
            points,
            potentials: target.spread_among(f64::NEG_INFINITY, &kept.potentials),
            tops: source.spread_among(f64::INFINITY, &kept.tops),
            slope: kept.slope,
        }),
        rank_one: kept
            .rank_one
            .map(|(rows, columns)| (source.spread(&rows), target.spread(&columns))),
    }
}

/// The potentials of all bins, from those of the kept ones. An empty bin gets the potential that the
/// least mass would give it: for a row, -reg log(sum(target exp((g - cost) / reg))), and the like for a
/// column. That is zero if all its pairs are forbidden.
pub fn all_potentials(
    costs: &CostMatrix<'_>,
    [source, target]: [&Bins; 2],
    [rows, columns]: &[Vec<f64>; 2],
    reg: f64,
    threads: Option<usize>,
) -> [Vec<f64>; 2] {
    let (mut all_rows, mut all_columns) = (source.spread(rows), target.spread(columns));
    let (row_masses, column_masses) =
        (source.spread(&source.masses), target.spread(&target.masses));
    let potential = |top: f64, sum: f64| if sum > 0.0 { -top - reg * sum.ln() } else { 0.0 };
    if row_masses.contains(&0.0) {
        let used = zip(columns, &target.masses)
            .map(|(&g, &mass)| if mass > 0.0 { g } else { f64::NEG_INFINITY });
        let (columns, width): (Vec<f64>, _) = (used.collect(), columns.len());
        let kept_columns = costs.columns(&target.places);
        Workers::new(threads, 4 * source.given * width).fill(
            &mut all_rows,
            1,
            |first, potentials| {
                let [mut buffer, mut terms, zeros] = [0; 3].map(|_| vec![0.0; width]);
                for (row, out) in
                    (first..).zip(potentials).filter(|(row, _)| row_masses[*row] == 0.0)
                {
                    let cost = if width == target.given {
                        costs.part(row, 0..width, &mut buffer)
                    } else {
                        kept_columns(row, &mut buffer);
                        &buffer
                    };
                    let scale = gibbs_row(cost, &columns, reg, &zeros, &mut terms);
                    *out = potential(scale.top, dot(&terms, &target.masses));
                }
            },
        );
    }
    if column_masses.contains(&0.0) {
        let used =
            || zip(&source.places, zip(rows, &source.masses)).filter(|(_, (_, mass))| **mass > 0.0);
        Workers::new(threads, 4 * rows.len() * target.given).fill(
            &mut all_columns,
            1,
            |first, potentials| {
                let mut buffer = vec![0.0; BLOCK];
                for (first, block) in (first..).step_by(BLOCK).zip(potentials.chunks_mut(BLOCK)) {
                    let (mut tops, mut sums) =
                        (vec![f64::MIN; block.len()], vec![0.0; block.len()]);
                    for (&row, (&f, &mass)) in used() {
                        checkpoint(8 * block.len());
                        let cost = costs.part(row, first..first + block.len(), &mut buffer);
                        add_gibbs_terms(cost, (f, mass), reg, &mut tops, &mut sums);
                    }
                    for (k, out) in block
                        .iter_mut()
                        .enumerate()
                        .filter(|(k, _)| column_masses[first + k] == 0.0)
                    {
                        *out = potential(tops[k], sums[k]);
                    }
                }
            },
        );
    }
    [all_rows, all_columns]
}
