//! The matrix K = exp(-slope * d), cut to a band where the slope is steep.
//!
//! The conditionals of a band are feasible, so the upper bound needs no change. For the lower one,
//! each cell left out adds at most `cut` * p / z to c. Every row has an entry of one, so those terms
//! add up to no more than `cut` * the sum of c.

use super::slope::Slope;
use super::table::Table;
use crate::Result;
use crate::linalg::band::{Band, Windows};

/// A band is made this much wider than needed, and kept until it is this much too wide, so that a
/// search for the slope rarely builds another.
const SPARE: f64 = 1.1;
const TOO_WIDE: f64 = 1.5;
/// Narrower tables and fuller bands are quicker whole.
const LEAST_WIDTH: usize = 64;
const MAX_FILL: f64 = 0.6;
/// So many rows show whether finding all the windows can pay.
const SAMPLED_ROWS: usize = 16;

pub struct Kernel {
    /// Empty before the first pass.
    pub band: Band,
    /// Entries below this may be left out. Zero keeps all.
    pub cut: f64,
    /// The slope from which on the band leaves out no larger entry.
    made_for: Slope,
    /// Keeps the band from narrowing.
    pub held: bool,
}

impl Kernel {
    pub fn new(cut: f64) -> Self {
        Self { band: Band::default(), cut, made_for: Slope::from_beta(0.0), held: false }
    }

    pub fn is_empty(&self) -> bool {
        self.band.values.is_empty()
    }

    /// The largest entry that is left out.
    pub fn left_out(&self) -> f64 {
        if self.band.windows.are_whole() { 0.0 } else { self.cut }
    }

    /// Makes room for the entries at `slope`. `moves` says that other slopes will follow.
    pub fn fit(&mut self, table: &Table<'_>, slope: Slope, moves: bool) -> Result<()> {
        let (cuts, whole) =
            (self.cut > 0.0 && table.width >= LEAST_WIDTH, self.band.windows.are_whole());
        let covered =
            whole || (slope.side == self.made_for.side && slope.size >= self.made_for.size);
        if !self.is_empty()
            && (!cuts || (covered && (self.held || slope.size <= TOO_WIDE * self.made_for.size)))
        {
            return Ok(());
        }
        self.made_for = Slope { size: slope.size / if moves { SPARE } else { 1.0 }, ..slope };
        let (radius, every) =
            (-self.cut.ln() / self.made_for.size, table.height().div_ceil(SAMPLED_ROWS));
        let thin = |windows: &Windows| {
            (windows.cells() as f64) < MAX_FILL * windows.height as f64 * windows.width as f64
        };
        let windows = (cuts && thin(&table.windows(slope.side, radius, every)))
            .then(|| table.windows(slope.side, radius, 1))
            .filter(thin)
            .unwrap_or_else(|| Windows::whole(table.height(), table.width));
        if self.is_empty() || !(whole && windows.are_whole()) {
            // Freed first, so that the old and the new never count together.
            self.band = Band::default();
            self.band = Band::zeros(windows)?;
        }
        Ok(())
    }
}
