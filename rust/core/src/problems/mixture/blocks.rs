//! Likelihoods that lie elsewhere, in blocks of rows.
//!
//! All that the solver needs is a sum over the rows. So it sends a [`Request`] to every [`Block`],
//! and sees only the sum of their answers, whose length does not depend on the number of rows.

use super::cells::{Cells, Likelihoods};
use super::model::{Observations, SampleSize, Swept};
use super::pilot::{PILOT_GAP, THINNING, is_enough_for_pilot, lifted};
use super::rows::StoredRows;
use super::{Mixture, maximise};
use crate::runtime::interrupt::abandon_on_error;
use crate::runtime::memory::require_memory;
use crate::runtime::threads::Workers;
use crate::simd::vector::{normalise, scale};
use crate::solver::cost::{Storage, Workload};
use crate::solver::simplex::Hessian;
use crate::{Method, Options, Result};

/// The rounding of adding up the blocks, as a share of that within them.
const ADDING_UP: f64 = 1.0;
/// A round of requests takes at least as long as reading this many cells.
const ROUND_TRIP: usize = 1 << 26;

/// All but the first two are at the point last swept.
#[derive(Clone, Copy)]
pub enum Request<'a> {
    /// Checks the numbers. Answered by the offset of the log-likelihood and the number of cells.
    Survey,
    /// Answered by the gradient, negated, and then the value and the size of its terms.
    Sweep(&'a [f64]),
    /// The Hessian of some components, from about so many rows of all the blocks.
    Gram(&'a [usize], f64),
    Times(&'a [f64]),
    Diagonal,
}

/// The caller's way to reach the blocks.
pub trait Blocks: Sync {
    fn shape(&self) -> (usize, usize);

    /// The sum of all the blocks' answers.
    fn ask(&self, request: Request<'_>) -> Result<Vec<f64>>;

    /// Every so many rows, if they are quicker to go through than all.
    fn thinned(&self, every: usize) -> Result<Option<Box<dyn Blocks>>>;
}

/// Some rows, with what their last answers left behind.
pub struct Block<'a> {
    pub likelihoods: Likelihoods<'a>,
    pub first_row: usize,
    /// Their part of a distribution over all the rows.
    pub weights: &'a [f64],
    /// Left by the survey, and by the last sweep.
    pub tops: &'a [f64],
    pub mixed: &'a [f64],
}

impl Block<'_> {
    /// Returns the answer, and what it leaves behind.
    pub fn answer(
        &self,
        request: Request<'_>,
        options: &Options<'_>,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let (given, width) = (self.likelihoods, self.likelihoods.width);
        if let Request::Survey = request {
            given.check_layout()?;
            let workers = Workers::new(options.threads, given.cells());
            let tops = Cells::checked_tops(given, (self.weights, self.first_row), workers)?;
            let offset = Cells::with_tops(given, tops.clone()).offset(self.weights);
            return Ok((vec![offset, given.cells() as f64], tops));
        }
        let length = match request {
            Request::Sweep(_) => width + 2,
            Request::Gram(set, _) => set.len().pow(2),
            _ => width,
        };
        require_memory((length + 8 * given.height) as f64, 1.0)?;
        let (mut answer, mut weights) = (vec![0.0; length], self.weights.to_vec());
        let share = normalise(&mut weights);
        if share == 0.0 {
            return Ok((answer, Vec::new()));
        }
        let left = Cells::with_tops(given, self.tops.to_vec()).readable(|cells| -> Result<_> {
            let mut rows = StoredRows::new(cells, &weights, options);
            if let Request::Sweep(proportions) = request {
                let Swept { value, terms, .. } = rows.sweep(proportions, &mut answer[..width])?;
                answer[width..].copy_from_slice(&[value, terms]);
                return Ok(rows.mixed);
            }
            rows.mixed.copy_from_slice(self.mixed);
            match request {
                Request::Gram(set, wanted) => rows.gram(set, wanted * share, &mut answer)?,
                Request::Times(vector) => rows.times(vector, &mut answer),
                _ => rows.diagonal(&mut answer),
            }
            Ok(Vec::new())
        })?;
        scale(&mut answer, share);
        Ok((answer, left))
    }
}

pub fn solve(blocks: &dyn Blocks, start: Option<&[f64]>, options: &Options<'_>) -> Result<Mixture> {
    options.require_method(&[Method::Em, Method::Blahut])?;
    let ((height, width), survey) = (blocks.shape(), blocks.ask(Request::Survey)?);
    let (offset, cells, mut pilot) = (survey[0], survey[1] as usize, None);
    if start.is_none()
        && options.method == Method::Auto
        && cells > ROUND_TRIP
        && is_enough_for_pilot(height / THINNING, width)
        && let Some(sample) = blocks.thinned(THINNING)?
    {
        pilot = Some(lifted(solve(&*sample, None, &options.unseen(PILOT_GAP))?, sample.shape().0));
    }
    let mut rows = RemoteRows { blocks, cells, sample_size: SampleSize::default() };
    maximise(
        (&mut rows, offset),
        (start.or(pilot.as_deref()), pilot.is_some().then_some("pilot")),
        options,
    )
}

struct RemoteRows<'a> {
    blocks: &'a dyn Blocks,
    cells: usize,
    sample_size: SampleSize,
}

impl RemoteRows<'_> {
    fn write(&self, request: Request<'_>, out: &mut [f64]) -> Result<()> {
        self.blocks.ask(request).map(|answer| out.copy_from_slice(&answer))
    }
}

impl Observations for RemoteRows<'_> {
    fn workload(&self) -> Workload {
        let ((length, symbols), storage) =
            (self.blocks.shape(), Storage::implicit(0.0, usize::MAX));
        Workload { symbols, length, cells: self.cells + ROUND_TRIP, per_cell: 1.0, storage }
    }

    fn sweep(&mut self, proportions: &[f64], growth: &mut [f64]) -> Result<Swept> {
        let answer = self.blocks.ask(Request::Sweep(proportions))?;
        let (sums, rest) = answer.split_at(growth.len());
        growth.copy_from_slice(sums);
        Ok(Swept { value: rest[0], terms: (1.0 + ADDING_UP) * rest[1], coarseness: 0.0 })
    }
}

impl Hessian for RemoteRows<'_> {
    fn block(&mut self, set: &[usize], out: &mut [f64]) -> Result<()> {
        let wanted = self.sample_size.next(set.len());
        self.write(Request::Gram(set, wanted), out)
    }

    fn times(&mut self, vector: &[f64], out: &mut [f64]) {
        abandon_on_error(self.write(Request::Times(vector), out));
    }

    fn diagonal(&mut self, out: &mut [f64]) {
        abandon_on_error(self.write(Request::Diagonal, out));
    }
}
