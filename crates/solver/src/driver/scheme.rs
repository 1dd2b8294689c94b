//! The two schemes behind one interface.

use std::sync::Arc;

use convolt_comm::Layout;
use convolt_expr::Expr;
use convolt_kernels::Axis;

use super::{Clock, ControlledDriver, ConvolutionDriver, Observers, Pause, Safeguards, Solver, StepLimit, StepSize};
use crate::convolution::check_convolution;
use crate::execution::{Engine, Partition, Plan, Site};
use crate::model::{Model, check_first_order};
use crate::problem::{Checked, Error, Problem, Scheme, Warnings};
use crate::program::{Program, StepData};
use crate::time::Properties;

/// What the time loop needs of a scheme. All that changes during a run, and that a resume needs, is in the [`Clock`].
pub(crate) trait SchemeDriver: Send + Sync {
    fn model(&self) -> &Arc<Model>;

    /// Takes what the scheme needs to know of the grid and the settings. `maximum` gives the largest value of a formula.
    fn set_up(&mut self, _: &Program, _maximum: &dyn Fn(&Expr) -> f64, _: &mut Warnings) -> Checked {
        Ok(())
    }

    /// Makes a saved clock fit to go on from. Returns false if it belongs to the other scheme or another problem.
    fn adopt(&self, clock: &mut Clock) -> bool;

    /// *Collective.* Runs a step of length zero, to find what the next step needs of the fields as they are. The clock's
    /// maxima are `stale` unless the fields have come from a checkpoint.
    fn evaluate_initially(&self, solver: &mut Solver, are_maxima_stale: bool) -> Result<(), Error>;

    /// The program of the plan that takes the next step.
    fn program(&self, _: &Clock) -> usize {
        0
    }

    /// The next step toward `target`, or none if the time cannot advance.
    fn step_size(&self, clock: &Clock, target: f64) -> Option<StepSize>;

    /// Fills in the numbers of the step that follows `clock`.
    fn describe(&self, clock: &Clock, size: StepSize, data: &mut StepData);

    /// Per kernel, how far to plan the messages, so that they serve steps like this one for a while.
    fn reaches_to_plan(&self, _: &Partition, _: &Clock, _: StepSize) -> Vec<usize> {
        Vec::new()
    }

    /// The same for the first step, as far as the formulas tell without any arrays.
    fn estimate_reaches(&mut self, _: &Partition) -> Result<Vec<usize>, Error> {
        Ok(Vec::new())
    }

    /// Whether messages that were `planned` for those reaches serve this step.
    fn is_within(&self, _planned: &[usize], _: &Partition, _: &Clock, _: StepSize) -> bool {
        true
    }

    /// Takes in a step that has just run, and moves the clock on if it stands. Returns whether it does.
    fn conclude(
        &self,
        engine: &Engine<'_>,
        step: (&StepData, StepSize),
        clock: &mut Clock,
        warnings: &mut Warnings,
    ) -> Result<bool, Pause>;

    /// *Collective.* Why the time cannot advance, after a `rejected` step if there was one.
    fn diagnose(&self, solver: &mut Solver, rejected: Option<StepSize>) -> Error;

    /// *Collective.* What has held the steps back, with the largest share first.
    fn step_limits(&self, _: &Solver) -> Vec<StepLimit> {
        Vec::new()
    }

    /// *Collective.* Follows a [`Pause::Crawling`].
    fn warn_of_crawl(&self, _: &mut Solver, _remaining: f64) {}

    /// *Collective.* Looks for signs that the fields cannot be right. A scheme that controls its error has no need to.
    fn audit(&self, _: &mut Solver, _: AuditTime) {}

    /// The causes that a value which is not finite may have, each with its fix.
    fn suspects(&self) -> String {
        String::new()
    }

    /// The name and the value of each speed and diffusivity that the next step will use.
    fn bounds(&self, clock: &Clock) -> Vec<(String, f64)>;

    /// The order of the central stencils, if it has those.
    fn stencil(&self) -> Option<usize> {
        None
    }

    fn safeguards(&self) -> Safeguards {
        Safeguards::default()
    }

    /// Adds the programs for outputs to this scheme's plan.
    fn observers(&self, plan: &mut Plan) -> Observers {
        Observers::new(self.model(), self.stencil(), self.safeguards().in_space(), plan)
    }

    /// The order that would suit initial data in which formulas have these largest values.
    fn stencil_for(&self, _maximum: &dyn Fn(&Expr) -> f64) -> Option<usize> {
        None
    }

    /// The methods among which a run switches, if they are those of `time`. It starts with the first.
    fn methods(&self) -> Vec<&'static Properties> {
        Vec::new()
    }
}

#[derive(Clone, Copy)]
pub(crate) enum AuditTime {
    /// Before a run toward this time.
    Before(f64),
    AtTarget,
    BetweenTargets,
}

/// How the controlled scheme is fitted to the fields.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Fit {
    /// The order of the central stencils, in place of the one that the formulas suggest.
    pub(crate) order: Option<usize>,
    pub(crate) safeguards: Safeguards,
}

/// Sets up the scheme of a problem that has been validated.
pub(crate) fn prepare(problem: Problem, fit: Fit, site: Site) -> (Box<dyn SchemeDriver>, Plan) {
    match problem.scheme() {
        Scheme::Convolution => ConvolutionDriver::prepare(problem, site),
        Scheme::Controlled => ControlledDriver::prepare(problem, fit, None, site),
    }
}

impl Problem {
    /// Checks that the problem is well formed and that the scheme can solve it.
    pub fn validate(&self) -> Checked {
        self.check_as_given()?;
        self.check_walls()?;
        match self.scheme() {
            Scheme::Convolution => check_convolution(self),
            Scheme::Controlled => check_first_order(self),
        }
    }

    /// Checks the problem, and cuts its grid into blocks for so many ranks.
    pub(crate) fn partition(&self, layout: Option<Layout>, ranks: usize) -> Result<Partition, Error> {
        self.validate()?;
        let grid = (self.grid.dimension(), self.points(), Axis::ALL.map(|axis| self.is_periodic(axis)));
        Partition::new(grid, layout, ranks).map_err(Error::Setup)
    }
}
