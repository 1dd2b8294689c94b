//! Doing the next step's first pass, and sending its first messages, during this step.
//!
//! The plan's [`LookAhead`] says how much may be done ahead. During each step, the next one is in
//! one of three states:
//!
//! ```text
//!                      ┌─ the run pauses after this step, or has no look-ahead ──────► Absent
//!  a step begins ──────┼─ Tiles ─► Awaited ── the lagged speeds come back ──┐
//!                      └─ Messages ─────────────────────────────────────────┴───────► Known
//! ```
//!
//! If the speeds allow no next step, it becomes Absent instead. Work is done ahead only for a Known step. A tile that
//! has done its first pass ahead skips it when that step comes. Under `Messages` all tiles do so, and that step skips
//! its first scans and sends too.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use convolt_runtime::Outcome;
use parking_lot::RwLock;

use crate::execution::{LookAhead, Plan};
use crate::program::StepData;

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Absent,
    Awaited,
    Known,
}

/// Fills in the next step's data, given the lagged maxima if it needs them. Returns whether there is such a step.
pub(crate) type Predict<'a> = dyn Fn(Option<&[f64]>, &mut StepData) -> bool + Sync + 'a;

struct Prediction {
    state: State,
    /// Valid once it is known.
    data: StepData,
}

pub(crate) struct NextStep<'a> {
    look_ahead: LookAhead,
    predict: &'a Predict<'a>,
    next: RwLock<Prediction>,
    /// Whether the step before has sent the running step's first messages.
    has_sent: AtomicBool,
    /// Per tile, the last step whose first pass was done ahead. At first it is a number that no step has.
    done_ahead_for: Vec<AtomicU64>,
}

impl<'a> NextStep<'a> {
    pub(crate) fn new(plan: &Plan, predict: &'a Predict<'a>) -> NextStep<'a> {
        NextStep {
            look_ahead: plan.look_ahead,
            predict,
            next: Prediction { state: State::Absent, data: StepData::default() }.into(),
            has_sent: false.into(),
            done_ahead_for: plan.block.tiles.iter().map(|_| u64::MAX.into()).collect(),
        }
    }

    /// Begins a step. `is_next_traced` says whether both it and the next are traced.
    pub(crate) fn begin_step(&self, has_next: bool, is_next_traced: bool) {
        self.has_sent.store(self.has_messages_out(), Relaxed);
        let next = &mut *self.next.write();
        next.state = if has_next && self.look_ahead != LookAhead::None { State::Awaited } else { State::Absent };
        if self.look_ahead == LookAhead::Messages {
            self.work_out(next, None);
            next.data.is_sending_traced = is_next_traced;
        }
    }

    /// Takes the lagged maxima that the next step will use.
    pub(crate) fn learn_maxima(&self, lagged: &[f64]) {
        if self.look_ahead == LookAhead::Tiles {
            self.work_out(&mut self.next.write(), Some(lagged));
        }
    }

    fn work_out(&self, next: &mut Prediction, lagged: Option<&[f64]>) {
        if next.state == State::Awaited {
            next.state = if (self.predict)(lagged, &mut next.data) { State::Known } else { State::Absent };
        }
    }

    /// Does a tile's `first_pass` for the next step, if that is known by now. It never waits.
    pub(crate) fn work_ahead(&self, tile: usize, first_pass: impl FnOnce(&StepData)) {
        if let Some(next) = self.next.try_read().filter(|next| next.state == State::Known) {
            first_pass(&next.data);
            self.done_ahead_for[tile].store(next.data.number, Relaxed);
        }
    }

    pub(crate) fn is_done_ahead(&self, tile: usize, step: &StepData) -> bool {
        self.done_ahead_for[tile].load(Relaxed) == step.number
    }

    /// Does a scan or a send for the next step, if that will come.
    pub(crate) fn for_next_step(&self, work: impl FnOnce(&StepData) -> Outcome) -> Outcome {
        let next = self.next.read();
        if next.state == State::Known { work(&next.data) } else { Outcome::Skipped }
    }

    /// Whether the step before has sent the running step's first messages.
    pub(crate) fn has_sent(&self) -> bool {
        self.has_sent.load(Relaxed)
    }

    /// Between steps, whether the next one's first messages are on their way.
    pub(crate) fn has_messages_out(&self) -> bool {
        self.look_ahead == LookAhead::Messages && self.next.read().state == State::Known
    }
}
