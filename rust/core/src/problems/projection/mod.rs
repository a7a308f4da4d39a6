//! The e-projections that the library offers as problems: tables, survey weights, transport, and a
//! distribution under linear constraints. All are solved by [`crate::solver::projection::ascent`].

pub mod calibration;
mod conflict;
pub mod rows;
pub mod table;
pub mod transport;

use crate::tolerances::{HUGE, LEAST_WEIGHT};

/// Gives the caller's name for an axis or a column, or with an index, for one position along that
/// axis.
pub type Names<'a> = &'a (dyn Fn(usize, Option<usize>) -> String + Sync);

/// The caller's name for an axis or a position on it. Without `names`, its number.
fn name(names: Option<Names<'_>>, axis: usize, place: Option<usize>) -> String {
    names.map_or_else(|| place.unwrap_or(axis).to_string(), |names| names(axis, place))
}

/// Whether a column of this mean magnitude has a square that a double can hold.
fn is_usable(size: f64) -> bool {
    size == 0.0 || (LEAST_WEIGHT..=HUGE).contains(&size)
}
