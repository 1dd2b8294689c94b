//! Setting a solver up, and what it can say about itself.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use convolt_comm::{Comm, Layout, Reduce, Watchdog};

use super::controlled::merged;
use super::{Clock, Fit, Observers, Safeguards, SchemeDriver, StepLimit, available_memory, prepare};
use crate::execution::{Execution, Options, Plan, Site, Storage};
use crate::model::{Model, maximum_at_start};
use crate::problem::{Error, Problem, ProblemError, Warnings};
use crate::program::Op;

/// What is up to date beside the fields, which a caller may have replaced.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Knowledge {
    FieldsOnly,
    /// The maxima in the clock too, as after a resume, but not the rates that a step starts from.
    Clock,
    All,
}

/// One rank's share of a problem being solved.
///
/// Methods marked *collective* must be called by every rank, in the same order.
pub struct Solver {
    pub(crate) scheme: Arc<dyn SchemeDriver>,
    pub(crate) model: Arc<Model>,
    pub(crate) execution: Execution,
    pub(crate) observers: Observers,
    pub(crate) clock: Clock,
    pub(crate) knowledge: Knowledge,
    /// Whether this rank's fields have been written since the last step.
    pub(crate) was_written: bool,

    pub(crate) stepping_time: Duration,
    pub(crate) warnings: Warnings,
    data_checksums: BTreeMap<String, u64>,
    spare_memory: f64,
}

/// Which paths through the code a run takes, for tests that are meant for one of them.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Paths {
    /// Whether a step takes the halos of higher powers from digests.
    pub uses_digests: bool,
    pub is_lone_line: bool,
    /// The functions of position that are kept as arrays.
    pub tabulations: usize,
    /// The messages that this rank receives in a step, and whether any of them tells of several blocks.
    pub messages: usize,
    pub uses_relays: bool,
}

impl Solver {
    /// *Collective.* Cuts the grid among the ranks of `world` and sets the initial data.
    pub fn new(problem: Problem, options: Options, world: &Comm) -> Result<Solver, Error> {
        Solver::with_scheme(problem, options, world, |problem, site| prepare(problem, Fit::default(), site))
    }

    pub(crate) fn with_scheme(
        mut problem: Problem,
        mut options: Options,
        world: &Comm,
        make_scheme: impl FnOnce(Problem, Site) -> (Box<dyn SchemeDriver>, Plan),
    ) -> Result<Solver, Error> {
        let partition = problem.partition(options.layout, world.size())?;
        let world = match options.watchdog.filter(|_| world.size() > 1 && world.watchdog().is_none()) {
            Some(patience) => &Watchdog::start(world.rank(), patience).over(world.clone()),
            None => world,
        };
        let comm = world.cartesian(partition.layout, partition.periodic);
        options.threads = options.threads.max(1);
        let available = available_memory() / comm.ranks_on_node() as f64;
        let fits = |bytes: f64| {
            let message = format!(
                "needs at least {:.1} GB on each rank, and {:.1} GB are available to it; use fewer cells or more nodes",
                bytes / 1e9,
                available / 1e9
            );
            comm.agree(if bytes <= available { Ok(()) } else { Err(message) })
                .map_err(|message| ProblemError::new("grid.cells", message))
        };
        // The first look spares a hopeless grid the work of listing its tiles.
        let array = partition.points.iter().product::<usize>() as f64 * size_of::<f64>() as f64 / comm.size() as f64;
        let data = array * problem.sources().len() as f64;
        fits(array + data)?;
        let data_checksums = problem.read_data(&partition.block(comm.rank()), &comm)?;
        let (mut scheme, mut plan) = make_scheme(problem, Site { options, partition, rank: comm.rank() });
        let observers = scheme.observers(&mut plan);
        let needed = Storage::bytes(&plan) as f64 + data;
        fits(needed)?;

        let (model, mut warnings) = (scheme.model().clone(), Warnings::new(comm.rank()));
        let execution =
            Execution::new(plan, comm, &|axis, index| model.grid.position_at(axis, index)).map_err(Error::Setup)?;
        scheme.set_up(&execution.plan.program, &|formula| execution.maximum(formula.clone()), &mut warnings)?;
        let mut solver = Solver {
            clock: Clock::new(model.problem.time.start, &execution.plan.program.reductions),
            knowledge: Knowledge::FieldsOnly,
            was_written: false,
            stepping_time: Duration::ZERO,
            spare_memory: available - needed,
            scheme: scheme.into(),
            model,
            execution,
            observers,
            warnings,
            data_checksums,
        };
        for (slot, formula) in solver.model.initial_data().iter().enumerate() {
            solver.execution.fill(slot, &solver.at_present(formula));
        }
        solver.fill_stored();
        solver.accept_fields().map(|()| solver)
    }

    /// *Collective.* Sets the solver up again, unless it has this fit. The fields and the clock stay, but not the rates.
    pub(crate) fn refit(&mut self, fit: Fit) -> Result<(), Error> {
        if fit == (Fit { order: self.stencil(), safeguards: self.scheme.safeguards() }) {
            return Ok(());
        }
        let Plan { ref options, partition, rank, .. } = self.execution.plan;
        let (scheme, mut plan) =
            prepare(self.model.problem.clone(), fit, Site { options: options.clone(), partition, rank });
        self.observers = scheme.observers(&mut plan);
        let (position, state) = (|axis, index| self.model.grid.position_at(axis, index), self.levels().len());
        self.execution.replan(plan, state, &position).map_err(Error::Setup)?;
        self.scheme = scheme.into();
        Ok(())
    }

    /// The order of the central stencils, under the controlled scheme.
    pub fn stencil(&self) -> Option<usize> {
        self.scheme.stencil()
    }

    /// Those of `weno`, `f-waves`, `face-means`, `limiters` and `projection` that the run has come to need, for fields that are
    /// rough or near a bound.
    pub fn safeguards(&self) -> Vec<&'static str> {
        let Safeguards { uses_weno, splits_waves, takes_face_means, limits, projects } = self.clock.safeguards;
        let all = [
            ("weno", uses_weno),
            ("f-waves", splits_waves),
            ("face-means", takes_face_means),
            ("limiters", limits),
            ("projection", projects),
        ];
        all.into_iter().filter_map(|(name, is_used)| is_used.then_some(name)).collect()
    }

    /// Each method with an error estimate that the run may use: its name, its order, and whether it is implicit.
    #[doc(hidden)]
    pub fn methods(&self) -> Vec<(&'static str, usize, bool)> {
        self.scheme.methods().into_iter().map(|method| (method.name, method.order, method.is_implicit())).collect()
    }

    /// The causes of [`Error::NotFinite`] that this problem has, each with its fix.
    #[doc(hidden)]
    pub fn suspects(&self) -> String {
        self.scheme.suspects()
    }

    #[doc(hidden)]
    pub fn paths(&self) -> Paths {
        let Execution { plan, network, .. } = &self.execution;
        let mut ops = plan.program.instructions.iter().map(|instruction| &instruction.op);
        let receives = network.as_ref().map_or(&[][..], |network| &network.comm_plan.receives);
        Paths {
            uses_digests: ops.any(|op| matches!(op, Op::ConvolveDigest { .. })),
            is_lone_line: plan.program.style.lone_line.is_some(),
            tabulations: plan.tabulations.all.len(),
            messages: receives.len(),
            uses_relays: receives.iter().any(|link| link.blocks.len() > 1),
        }
    }

    /// A checksum of each array that the formulas use, by its key. It is the same on any ranks.
    #[doc(hidden)]
    pub fn data_checksums(&self) -> &BTreeMap<String, u64> {
        &self.data_checksums
    }

    /// The bytes that were left to this rank at set-up, beyond all that the solver will take.
    #[doc(hidden)]
    pub fn spare_memory(&self) -> f64 {
        self.spare_memory
    }

    /// The problem being solved.
    pub fn problem(&self) -> &Problem {
        &self.model.problem
    }

    /// The settings in use.
    pub fn options(&self) -> &Options {
        &self.execution.plan.options
    }

    /// The solver's own group of ranks, numbered as in [`Solver::layout`].
    pub fn comm(&self) -> &Comm {
        &self.execution.comm
    }

    /// The grid of ranks.
    pub fn layout(&self) -> Layout {
        self.execution.plan.partition.layout
    }

    /// The time and the step count.
    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    /// The wall time that this rank has spent in steps, without set-up.
    pub fn stepping_time(&self) -> Duration {
        self.stepping_time
    }

    /// The name and the value of each bound that the next step will use, such as `u.speed_x`.
    pub fn speeds(&self) -> Vec<(String, f64)> {
        self.scheme.bounds(&self.clock)
    }

    /// *Collective.* What has held the steps of the controlled scheme back, with the largest share first.
    pub fn step_limits(&self) -> Vec<StepLimit> {
        self.scheme.step_limits(self)
    }

    /// The warnings given so far, which are the same on every rank. Those that cast doubt on the result outlast a resume.
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.warnings.messages()
    }

    /// *Collective.* The clock in a form that can be restored on any number of ranks.
    pub fn saved_clock(&mut self) -> Result<Clock, Error> {
        self.measure_speeds()?;
        let mut clock = self.clock.clone();
        clock.warnings = self.warnings.to_save();
        clock.control.iter_mut().for_each(|state| state.tally = merged(&state.tally, self.comm()));
        self.comm().all_reduce(&mut clock.local_maxima, Reduce::Max);
        Ok(clock)
    }

    /// *Collective.* Continues from a [saved clock](Solver::saved_clock). [Write](Solver::write) the fields first.
    pub fn restore_clock(&mut self, mut clock: Clock) -> Result<(), Error> {
        let misfit = || Error::Setup("the saved clock belongs to another problem".into());
        let is_of_release = clock.is_of_release_0_2();
        if !self.scheme.adopt(&mut clock) {
            return Err(misfit());
        }
        let saved = clock.stencil.filter(|order| self.model.problem.method.stencil.is_none() && [2, 4].contains(order));
        let order = saved.or(self.scheme.stencil_for(&|formula| maximum_at_start(&self.model.problem, formula)));
        self.refit(Fit { order, safeguards: clock.safeguards })?;
        let (clock, is_complete) =
            clock.matched_to(&self.execution.plan.program.reductions, is_of_release).ok_or_else(misfit)?;
        (self.clock, self.knowledge) = (clock, if is_complete { Knowledge::Clock } else { Knowledge::FieldsOnly });
        if is_of_release {
            self.fill_stored();
        }
        self.was_written = false;
        self.warnings.extend(std::mem::take(&mut self.clock.warnings));
        Ok(())
    }
}
