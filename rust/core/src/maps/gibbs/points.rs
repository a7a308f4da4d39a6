//! A Gibbs kernel between two sets of points that is never stored.
//!
//! Each product computes the distances and their exponentials anew, a few rows at a time, so the memory
//! is that of a few vectors. A sweep takes two to three times as long as one over a stored kernel.

use std::iter::zip;
use std::ops::ControlFlow;

use super::moments::TiltedSums;
use super::slope::Tilt;
use super::{PlanSums, PotentialKernel, Potentials, Rescaling, SlopeKernel};
use crate::Result;
use crate::maps::LinearMap;
use crate::maps::compact::{CompactMatrix, Factored, PointExponent};
use crate::maps::cost_matrix::CostMatrix;
use crate::maps::costs::{Costs, EXPONENTIAL};
use crate::maps::point_pairs::PointPairs;
use crate::maps::sweeper::Sweeper;
use crate::runtime::threads::Workers;
use crate::simd::lanes::{each_group, kernel};
use crate::simd::products::{Dense, Fused, Reweigh};
use crate::simd::reweighting::{RowScale, gibbs_row};
use crate::simd::tilt::CUTOFF;
use crate::simd::vector::add_squares;
use crate::tolerances::NEGLIGIBLE;

/// The rows that are computed together. They share each load of the columns' data.
const BLOCK: usize = 4;
/// The columns whose coordinates and potentials stay in the first cache meanwhile.
const TILE: usize = 512;

/// The entry (x, y) is `exp((potentials[y] - distance - top) * slope + logs[y] - shift)`, or zero
/// where that exponent is below `cutoff`. Here `top` and `shift` are those of `scales[x]`.
#[derive(Default)]
struct Exponent {
    slope: f64,
    cutoff: f64,
    potentials: Vec<f64>,
    logs: Vec<f64>,
    scales: Vec<RowScale>,
}

kernel! {
    /// Turns one row's distances into its entries, in the columns from `first` on.
    fn exponentiate(simd, exponent: &Exponent, x: usize, first: usize, row: &mut [f64]) {
        let (potentials, logs) = (&exponent.potentials[first..], &exponent.logs[first..]);
        let (RowScale { top, shift }, slope, cutoff) = (exponent.scales[x], exponent.slope, exponent.cutoff);
        each_group!(simd, row.len(), |at| {
            let gain = at.load(potentials) - at.load(row) - at.splat(top);
            let log = gain.mul_add(at.splat(slope), at.load(logs)) - at.splat(shift);
            at.store(row, log.exp_above(cutoff));
        });
    }
}

impl Exponent {
    /// Calls `visit(first row, block)` for blocks of the `count` rows from `first` on.
    fn for_each_block(
        &self,
        points: &PointPairs<'_>,
        (first, count): (usize, usize),
        mut visit: impl FnMut(usize, Dense<'_>),
    ) {
        let width = self.logs.len();
        let mut buffer = vec![0.0; BLOCK * width];
        for start in (first..first + count).step_by(BLOCK) {
            let block = &mut buffer[..BLOCK.min(first + count - start) * width];
            for column in (0..width).step_by(TILE) {
                for (x, row) in (start..).zip(block.chunks_mut(width)) {
                    let tile = &mut row[column..width.min(column + TILE)];
                    points.distances(x, column, tile);
                    exponentiate(self, x, column, tile);
                }
            }
            visit(start, Dense { values: block, width });
        }
    }
}

pub struct PointKernel<'a> {
    costs: &'a CostMatrix<'a>,
    points: &'a PointPairs<'a>,
    exponent: Exponent,
    /// The plan last finished.
    rescaling: Option<Rescaling>,
    sweeper: Sweeper,
}

impl<'a> PointKernel<'a> {
    /// `points` are those of `costs`.
    pub fn new(costs: &'a CostMatrix<'a>, points: &'a PointPairs<'a>, workers: Workers) -> Self {
        Self {
            costs,
            points,
            exponent: Exponent::default(),
            rescaling: None,
            sweeper: Sweeper::new(workers),
        }
    }

    /// diag(`rows`) K diag(`columns`)
    fn into_scaled(self, rows: impl Iterator<Item = f64>, columns: &[f64]) -> Factored {
        let Exponent { slope, potentials, logs, scales, .. } = self.exponent;
        let (points, tops) =
            (self.points.clone().into_owned(), scales.iter().map(|scale| scale.top).collect());
        Factored {
            row_logs: zip(rows, &scales).map(|(factor, scale)| factor.ln() - scale.shift).collect(),
            column_logs: zip(columns, logs).map(|(factor, log)| factor.ln() + log).collect(),
            points: Some(PointExponent { points, potentials, tops, slope }),
            ..Factored::default()
        }
    }
}

impl LinearMap for PointKernel<'_> {
    fn costs(&self) -> Costs {
        let shape @ (height, width) = self.costs.shape;
        let per_entry = 0.5 * (EXPONENTIAL + self.points.coordinates as f64);
        Costs { per_entry, ..Costs::of_unstored(shape, height * width) }
    }

    fn apply(&mut self, vector: &[f64], image: &mut [f64]) -> Result<()> {
        self.sweeper.workers.fill(image, 1, |first, image| {
            let (rows, mut blocks) = ((first, image.len()), image.chunks_mut(BLOCK));
            self.exponent.for_each_block(self.points, rows, |_, block| {
                block.products(0, vector, blocks.next().unwrap_or_default())
            });
        });
        Ok(())
    }

    fn apply_adjoint(&mut self, weights: &[f64], sums: &mut [f64]) -> Result<()> {
        self.sweeper.combine(weights, sums, |first, weights, sums| {
            let mut blocks = weights.chunks(BLOCK);
            self.exponent.for_each_block(self.points, (first, weights.len()), |_, block| {
                block.combine(0, blocks.next().unwrap_or_default(), sums)
            });
        });
        Ok(())
    }

    fn sweep(
        &mut self,
        vector: &[f64],
        reweigh: Reweigh<'_>,
        image: &mut [f64],
        sums: &mut [f64],
    ) -> Result<()> {
        self.sweeper.sweep(
            (vector, reweigh),
            (image, sums),
            |Fused { first, dots, sums, .. }| {
                let (rows, mut blocks) = ((first, dots.len()), dots.chunks_mut(BLOCK));
                self.exponent.for_each_block(self.points, rows, |start, block| {
                    let dots = blocks.next().unwrap_or_default();
                    let weights = &mut [0.0; BLOCK][..dots.len()];
                    block.products(0, vector, dots);
                    reweigh(start, dots, weights);
                    block.combine(0, weights, sums);
                });
            },
        );
        Ok(())
    }

    fn gram(&mut self, weights: &[f64], columns: &[usize], out: &mut [f64]) -> Result<()> {
        let chosen = |all: &[f64]| columns.iter().map(|&y| all[y]).collect();
        let Exponent { potentials, logs, scales, .. } = &self.exponent;
        let exponent = Exponent {
            potentials: chosen(potentials),
            logs: chosen(logs),
            scales: scales.clone(),
            ..self.exponent
        };
        let points = self.points.with_columns(columns);
        self.sweeper.gram_by_rows((weights, columns.len()), out, |x, row| {
            points.distances(x, 0, row);
            exponentiate(&exponent, x, 0, row);
        })
    }

    fn weighted_squares(&mut self, weights: &[f64], out: &mut [f64]) -> Result<bool> {
        self.sweeper.combine(weights, out, |first, part, sums| {
            self.exponent.for_each_block(self.points, (first, part.len()), |start, block| {
                zip(&weights[start..], block.values.chunks(block.width))
                    .for_each(|(weight, row)| add_squares(sums, *weight, row));
            });
        });
        Ok(true)
    }
}

impl SlopeKernel for PointKernel<'_> {
    fn tilt(
        &mut self,
        tilt: Tilt<'_>,
        source: &[f64],
        output: &[f64],
        sums: &mut TiltedSums,
    ) -> Result<()> {
        self.exponent = Exponent {
            slope: tilt.slope.beta().clamp(f64::MIN, f64::MAX),
            cutoff: CUTOFF,
            potentials: vec![0.0; output.len()],
            logs: vec![0.0; output.len()],
            scales: tilt
                .origins
                .iter()
                .map(|origin| RowScale { top: -origin, shift: 0.0 })
                .collect(),
        };
        sums.fill_by_rows((self.costs, tilt), source, output, None);
        Ok(())
    }

    fn sweeps_per_tilt(&self) -> f64 {
        1.5
    }

    fn into_conditional(self: Box<Self>, output: &[f64], partition: &[f64]) -> CompactMatrix {
        CompactMatrix::Factored(Box::new(
            self.into_scaled(partition.iter().map(|sum| sum.recip()), output),
        ))
    }
}

impl PotentialKernel for PointKernel<'_> {
    fn absorb(
        &mut self,
        Potentials { reg, base, logs }: Potentials<'_>,
        scales: &mut [RowScale],
    ) -> Result<()> {
        self.sweeper.workers.fill(scales, 1, |first, scales| {
            let [mut buffer, mut row] = [0; 2].map(|_| self.costs.row_buffer());
            for (x, scale) in (first..).zip(scales) {
                *scale = gibbs_row(self.costs.row(x, &mut buffer), base, reg, logs, &mut row);
            }
        });
        let (potentials, logs, scales) = (base.to_vec(), logs.to_vec(), scales.to_vec());
        self.exponent =
            Exponent { slope: reg.recip(), cutoff: NEGLIGIBLE.ln(), potentials, logs, scales };
        Ok(())
    }

    fn try_each_row(
        &self,
        visit: &mut dyn FnMut(usize, &[f64]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut row = self.costs.row_buffer();
        (0..self.costs.shape.0).try_for_each(|x| {
            self.points.distances(x, 0, &mut row);
            exponentiate(&self.exponent, x, 0, &mut row);
            visit(x, &row)
        })
    }

    fn finish(&mut self, rescaling: Rescaling) -> PlanSums {
        let mut sums = vec![[0.0; 3]; rescaling.rows.len()];
        self.sweeper.workers.fill(&mut sums, 1, |first, sums| {
            let [mut buffer, mut row] = [0; 2].map(|_| self.costs.row_buffer());
            for (x, sums) in (first..).zip(sums) {
                let costs = self.costs.row(x, &mut buffer);
                row.copy_from_slice(costs);
                exponentiate(&self.exponent, x, 0, &mut row);
                *sums = rescaling.finish_row(x, &mut row, costs);
            }
        });
        self.rescaling = Some(rescaling);
        PlanSums::of_rows(&sums)
    }

    fn into_plan(mut self: Box<Self>) -> CompactMatrix {
        let Rescaling { rows, columns, lost, missing } =
            self.rescaling.take().expect("a plan was finished");
        let factored = Factored {
            rank_one: Some((lost, missing)),
            ..self.into_scaled(rows.into_iter(), &columns)
        };
        CompactMatrix::Factored(Box::new(factored))
    }
}
