//! E-projections that are problems in their own right. All run on [`crate::solver::projection::ascent`].

pub mod calibration;
mod conflict;
pub mod rows;
pub mod table;
pub mod transport;

use crate::tolerances::{HUGE, LEAST_WEIGHT};

/// What the caller calls an axis or a column, or with an index, a place along it.
pub type Names<'a> = &'a (dyn Fn(usize, Option<usize>) -> String + Sync);

/// The caller's name, or else the number.
fn name(names: Option<Names<'_>>, axis: usize, place: Option<usize>) -> String {
    names.map_or_else(|| place.unwrap_or(axis).to_string(), |names| names(axis, place))
}

/// Whether a column of this mean magnitude has a square that a double can hold.
fn is_usable(size: f64) -> bool {
    size == 0.0 || (LEAST_WEIGHT..=HUGE).contains(&size)
}
