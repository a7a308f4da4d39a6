//! Likelihoods that are split into blocks of rows, which may be in other processes.
//!
//! All that the solver needs is a sum over the rows. So it sends a [`BlockRequest`] to every [`RowBlock`],
//! and sees only the sum of their answers, whose length does not depend on the number of rows.

use super::model::{Observations, Swept};
use super::pilot::{PILOT_GAP, THINNING, is_enough_for_pilot, lifted};
use super::rows::LocalRows;
use super::scaling::Likelihoods;
use super::{Mixture, maximise};
use crate::maps::costs::Costs;
use crate::maps::gram::Hessian;
use crate::runtime::memory::require_memory;
use crate::simd::vector::{normalise, scale};
use crate::{Method, Options, Result};

/// The allowance for adding up the blocks' answers, as a fraction of the allowance within the
/// blocks. It is a chosen margin, and does not grow with the number of blocks.
const ADDING_UP: f64 = 1.0;
/// A round of requests takes at least as long as reading this many cells.
const ROUND_TRIP: usize = 1 << 26;

/// A sum that the solver needs from each block. The requests for the Hessian refer to the
/// proportions of the last sweep.
#[derive(Clone, Copy)]
pub enum BlockRequest<'a> {
    /// Checks the numbers. Answered by the offset of the log-likelihood and the number of cells.
    Survey,
    /// Answered by the gradient, negated, and then the value and the size of its terms.
    Sweep(&'a [f64]),
    /// The Hessian's block for these components. In this request and the next two, the number says
    /// from about how many rows, of all blocks together, the Hessian may be estimated.
    Gram(&'a [usize], f64),
    /// The Hessian's product with this vector.
    Times(&'a [f64], f64),
    /// The Hessian's diagonal.
    Diagonal(f64),
}

/// The caller's way to reach the blocks.
pub trait RemoteBlocks: Sync {
    fn shape(&self) -> (usize, usize);

    /// The sum of all the blocks' answers.
    fn ask(&self, request: BlockRequest<'_>) -> Result<Vec<f64>>;

    /// One row in `every`, or `None` if a pass over those would be no quicker than over all.
    fn thinned(&self, every: usize) -> Result<Option<Box<dyn RemoteBlocks>>>;
}

/// One block of rows, with the state that the caller keeps for it between requests.
pub struct RowBlock<'a> {
    pub likelihoods: Likelihoods<'a>,
    pub first_row: usize,
    /// These rows' part of a distribution over all the rows.
    pub weights: &'a [f64],
    /// Each row's largest number, from the survey.
    pub tops: &'a [f64],
    /// Each row's likelihood z under the mixture, from the last sweep.
    pub mixed: &'a [f64],
}

impl RowBlock<'_> {
    /// Returns the answer and the state to keep: `tops` after a survey, `mixed` after a sweep, and
    /// otherwise nothing.
    pub fn answer(
        &self,
        request: BlockRequest<'_>,
        options: &Options<'_>,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let (given, (height, width)) = (&self.likelihoods, self.likelihoods.matrix.shape());
        if let BlockRequest::Survey = request {
            let tops = given.checked_tops(self.weights, self.first_row, options.threads)?;
            let offset = given.scaled(tops.clone(), self.weights).offset;
            return Ok((vec![offset, given.matrix.count() as f64], tops));
        }
        let length = match request {
            BlockRequest::Sweep(_) => width + 2,
            BlockRequest::Gram(set, _) => set.len().pow(2),
            _ => width,
        };
        require_memory((length + 8 * height) as f64, 1.0)?;
        let (mut answer, mut weights) = (vec![0.0; length], self.weights.to_vec());
        let mass = normalise(&mut weights);
        if mass == 0.0 {
            return Ok((answer, Vec::new()));
        }
        let scaled = given.scaled(self.tops.to_vec(), &weights);
        let mut rows = LocalRows::of_stored(scaled, &weights, options.threads);
        rows.mixed[..self.mixed.len()].copy_from_slice(self.mixed);
        let mut state = Vec::new();
        match request {
            BlockRequest::Survey => unreachable!("it was answered above"),
            BlockRequest::Sweep(proportions) => {
                let Swept { value, terms, .. } = rows.sweep(proportions, &mut answer[..width])?;
                answer[width..].copy_from_slice(&[value, terms]);
                state = rows.mixed;
            }
            BlockRequest::Gram(set, wanted) => {
                rows.hessian(wanted * mass).block(set, &mut answer)?
            }
            BlockRequest::Times(vector, wanted) => {
                rows.hessian(wanted * mass).times(vector, &mut answer)?
            }
            BlockRequest::Diagonal(wanted) => {
                rows.hessian(wanted * mass).diagonal(&[], &mut answer)?
            }
        }
        scale(&mut answer, mass);
        Ok((answer, state))
    }
}

/// Maximises the mean log-likelihood over all the blocks.
pub fn solve(
    blocks: &dyn RemoteBlocks,
    start: Option<&[f64]>,
    options: &Options<'_>,
) -> Result<Mixture> {
    options.require_method(&[Method::Em, Method::Blahut])?;
    let ((height, width), survey) = (blocks.shape(), blocks.ask(BlockRequest::Survey)?);
    let (offset, cells, mut pilot) = (survey[0], survey[1] as usize, None);
    if start.is_none()
        && options.method == Method::Auto
        && cells > ROUND_TRIP
        && is_enough_for_pilot(height / THINNING, width)
        && let Some(sample) = blocks.thinned(THINNING)?
    {
        pilot = Some(lifted(
            solve(&*sample, None, &options.for_inner_solve(PILOT_GAP))?,
            sample.shape().0,
        ));
    }
    let mut rows = RemoteRows { blocks, cells, wanted: 0.0 };
    let kind = pilot.is_some().then_some("pilot");
    maximise(&mut rows, offset, start.or(pilot.as_deref()), kind, options)
}

/// Presents the blocks to the solver as one set of observations.
struct RemoteRows<'a> {
    blocks: &'a dyn RemoteBlocks,
    cells: usize,
    /// The rows from which the Hessian may be estimated.
    wanted: f64,
}

impl RemoteRows<'_> {
    fn write(&self, request: BlockRequest<'_>, out: &mut [f64]) -> Result<()> {
        self.blocks.ask(request).map(|answer| out.copy_from_slice(&answer))
    }
}

impl Observations for RemoteRows<'_> {
    fn costs(&self) -> Costs {
        Costs::of_unstored(self.blocks.shape(), self.cells + ROUND_TRIP)
    }

    fn hessian(&mut self, wanted: f64) -> &mut dyn Hessian {
        self.wanted = wanted;
        self
    }

    fn sweep(&mut self, proportions: &[f64], growth: &mut [f64]) -> Result<Swept> {
        let answer = self.blocks.ask(BlockRequest::Sweep(proportions))?;
        let (sums, rest) = answer.split_at(growth.len());
        growth.copy_from_slice(sums);
        Ok(Swept { value: rest[0], terms: (1.0 + ADDING_UP) * rest[1], coarseness: 0.0 })
    }
}

/// The sum of the blocks' weighted Gram matrices.
impl Hessian for RemoteRows<'_> {
    fn block(&mut self, set: &[usize], out: &mut [f64]) -> Result<()> {
        self.write(BlockRequest::Gram(set, self.wanted), out)
    }

    fn times(&mut self, vector: &[f64], out: &mut [f64]) -> Result<()> {
        self.write(BlockRequest::Times(vector, self.wanted), out)
    }

    fn diagonal(&mut self, _: &[f64], out: &mut [f64]) -> Result<()> {
        self.write(BlockRequest::Diagonal(self.wanted), out)
    }
}
