//! A conditional distribution or a transport plan, in a form that need not hold all its entries.

use std::iter::zip;

use super::grid::Axis;
use super::point_pairs::PointPairs;
use crate::Result;
use crate::linalg::band::Band;
use crate::runtime::memory::require_memory;
use crate::simd::vector::{add_scaled, exp_shifted};

/// A matrix as a stored band, or as a formula for its entries.
pub enum CompactMatrix {
    Band(Band),
    Factored(Box<Factored>),
}

/// The matrix `exp(row_logs[x] + column_logs[y] - a(x, y) + e(x, y)) + u[x] v[y]`. Here a is the
/// sum of the values of `axes`, e is the exponent of `points`, and (u, v) is `rank_one`. An absent
/// term is zero.
#[derive(Default)]
pub struct Factored {
    pub row_logs: Vec<f64>,
    pub column_logs: Vec<f64>,
    pub axes: Vec<Axis>,
    pub points: Option<PointExponent>,
    pub rank_one: Option<(Vec<f64>, Vec<f64>)>,
}

/// The exponent `(potentials[y] - distance(x, y) - tops[x]) * slope`. The terms cancel before a
/// steep slope magnifies them.
pub struct PointExponent {
    pub points: PointPairs<'static>,
    pub potentials: Vec<f64>,
    pub tops: Vec<f64>,
    pub slope: f64,
}

impl CompactMatrix {
    /// All the entries, row after row.
    pub fn into_dense(self) -> Result<Vec<f64>> {
        let Factored { row_logs, column_logs, axes, points, rank_one } = match self {
            Self::Band(band) => return band.into_dense(),
            Self::Factored(factored) => *factored,
        };
        require_memory(row_logs.len() as f64 * column_logs.len() as f64, 1.0)?;
        let mut dense = column_logs.repeat(row_logs.len());
        let mut distances = column_logs.clone();
        for (x, row) in dense.chunks_mut(column_logs.len()).enumerate() {
            for axis in &axes {
                let values = axis.row(axis.rows[x] as usize);
                zip(&mut *row, &axis.columns).for_each(|(log, &j)| *log -= values[j as usize]);
            }
            if let Some(PointExponent { points, potentials, tops, slope }) = &points {
                points.distances(x, 0, &mut distances);
                zip(&mut *row, zip(potentials, &distances))
                    .for_each(|(log, (g, d))| *log += (g - d - tops[x]) * slope);
            }
            exp_shifted(row, -row_logs[x]);
            if let Some((left, right)) = &rank_one {
                add_scaled(row, left[x], right);
            }
        }
        Ok(dense)
    }
}
