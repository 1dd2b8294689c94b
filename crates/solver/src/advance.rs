//! The time loop: the paper's Algorithm 1, around one run of the graph per step.

use std::time::Instant;

use convolt_comm::Reduce;
use convolt_kernels::Kernel;
use convolt_runtime::{Executor, Next, events};

use crate::clock::StepSize;
use crate::engine::{Control, Engine, Fault, Network, Storage};
use crate::pace::Pace;
use crate::plan::{Plan, Wiring};
use crate::{Clock, Error, Solver};

/// Ranks compare notes on whether to stop after about this many point updates each, …
const POINTS_PER_STATUS: usize = 1 << 25;

/// … and at least this often.
const MOST_STEPS_PER_STATUS: usize = 32;

/// Where a run stands between two steps.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// Steps taken since the start time.
    pub steps: u64,
    /// The time of the fields.
    pub time: f64,
}

/// Why [`Solver::advance`] returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The target time was reached.
    Reached,
    /// The steps ran out first.
    StepLimit,
    /// Some rank asked to stop.
    Interrupted,
}

/// Why the workers handed their threads back.
#[derive(Clone, Copy, PartialEq)]
enum Pause {
    Stop(Stop),
    Outgrown,
    UnboundedSpeed,
}

impl Solver {
    /// *Collective.* Steps until the fields are at `time` exactly.
    pub fn advance_to(&mut self, time: f64) -> Result<(), Error> {
        self.advance(time, u64::MAX, |_| false).map(drop)
    }

    /// *Collective.* Takes one step toward the problem's end time.
    pub fn step(&mut self) -> Result<(), Error> {
        self.advance(self.plan.problem.time.end, 1, |_| false).map(drop)
    }

    /// *Collective.* Steps toward `target`, at most `steps` times.
    ///
    /// `wants_stop` is asked after each step. If it says yes on any rank, all ranks stop at the
    /// same step, at most 64 steps later. A value that is not finite stops them in the same way.
    pub fn advance(
        &mut self,
        target: f64,
        steps: u64,
        mut wants_stop: impl FnMut(Progress) -> bool + Send,
    ) -> Result<Stop, Error> {
        self.measure_speeds()?;
        let last_step = self.clock.steps.saturating_add(steps);
        let mut is_stop_wanted = false;
        let mut wants_stop = |progress| {
            is_stop_wanted |= wants_stop(progress);
            is_stop_wanted
        };
        loop {
            let pause = match goal_reached(self.clock.steps, self.clock.time, target, last_step) {
                Some(stop) => return Ok(stop),
                None => self.run_steps(target, last_step, &mut wants_stop)?,
            };
            match pause {
                Pause::Stop(stop) => return Ok(stop),
                Pause::Outgrown => {}
                Pause::UnboundedSpeed => {
                    return Err(Error::UnboundedSpeed { step: self.clock.steps, time: self.clock.time });
                }
            }
        }
    }

    /// *Collective.* Takes the speeds from the fields as they are, if they have changed other than
    /// by a step. That is a step of length zero, whose result is dropped.
    pub fn measure_speeds(&mut self) -> Result<(), Error> {
        // Writing a field is not collective, so the ranks may differ on this.
        if self.plan.operators.measures.is_empty() || !self.comm.any(!self.knows_speeds) {
            return Ok(());
        }
        let mut control = Control { is_probe: true, ..Control::default() };
        self.pace().describe(&Clock::new(self.clock.time, &self.plan.program.measures), 0.0, &mut control.this);
        self.rewire(control.this.kernels.iter().map(Kernel::reach).collect());
        let network = self.network.take().expect("it was just opened");
        let mut engine = Engine::new(&self.plan, &self.storage, &network, self.pace(), &self.clock);
        engine.control = control.into();
        let mut runs = [Next::Run].into_iter();
        executor(&self.plan, &self.pool).run(&network.graph, &engine, || runs.next().unwrap_or(Next::Stop))?;
        network.settle(&self.plan, false);
        collect_maxima(&self.storage, &mut self.clock.measured);
        self.clock.lagged.copy_from_slice(&self.clock.measured);
        self.comm.all_reduce(&mut self.clock.lagged, Reduce::Max);
        self.knows_speeds = true;
        Ok(())
    }

    fn rewire(&mut self, reaches: Vec<usize>) {
        // No rank may send on a new channel while another still listens on the old one.
        self.network = None;
        self.comm.barrier();
        tracing::debug!(?reaches, rank = self.plan.rank, "building the step's graph");
        self.network =
            Some(Network::open(&self.plan, Wiring::new(&self.plan, reaches), self.comm.clone(), self.clock_offset));
        self.has_declared_graph = false;
    }

    /// Runs one graph for as many steps as it serves.
    fn run_steps(
        &mut self,
        target: f64,
        last_step: u64,
        wants_stop: &mut (dyn FnMut(Progress) -> bool + Send),
    ) -> Result<Pause, Error> {
        let pace = self.pace();
        let Some(size) = pace.step_size(&self.clock, target) else { return Ok(Pause::UnboundedSpeed) };
        if !self.network.as_ref().is_some_and(|network| serves(network, pace, &self.clock, size)) {
            self.rewire(pace.generous_reaches(&self.clock, size.full.max(size.length)));
        }
        let names = self.speed_names();
        let Solver { plan, storage, clock, steady, has_warned_of_cap, has_declared_graph, .. } = self;
        let network = self.network.as_ref().expect("it serves or was just opened");
        let pace = Pace { problem: &plan.problem, operators: &plan.operators, partition: &plan.partition, steady };
        let engine = Engine::new(plan, storage, network, pace, clock);
        let points = plan.partition.points.iter().product::<usize>() / plan.partition.layout.size();
        let mut pacer = Pacer {
            engine: &engine,
            pace,
            size: None,
            first_step: clock.steps,
            clock,
            target,
            last_step,
            status_interval: (POINTS_PER_STATUS / points).clamp(1, MOST_STEPS_PER_STATUS) as u64,
            names,
            has_warned_of_cap,
            has_declared_graph,
        };
        network.status.lock().values()[0] = 0.0;

        let (mut pause, start) = (Pause::Outgrown, Instant::now());
        executor(plan, &self.pool).run(&network.graph, &engine, || {
            let is_halted = pacer.finish_step(wants_stop);
            pacer.begin_step(is_halted).unwrap_or_else(|reason| {
                pause = reason;
                Next::Stop
            })
        })?;
        network.settle(plan, engine.lookahead.has_messages_out());
        self.stepping_time += start.elapsed();
        let fault = engine.fault.into_inner();
        self.agree_on_fault(fault).map_or(Ok(pause), Err)
    }
}

fn executor<'a>(plan: &Plan, pool: &'a rayon::ThreadPool) -> Executor<'a> {
    Executor::new(pool).at_most(plan.block.tiles.len()).watchdog(plan.options.watchdog)
}

fn goal_reached(steps: u64, time: f64, target: f64, last_step: u64) -> Option<Stop> {
    if time < target { (steps >= last_step).then_some(Stop::StepLimit) } else { Some(Stop::Reached) }
}

fn serves(network: &Network, pace: Pace<'_>, clock: &Clock, size: StepSize) -> bool {
    pace.reaches(clock, size.length).zip(&network.wiring.reaches).all(|(needed, &planned)| needed <= planned)
}

fn collect_maxima(storage: &Storage, maxima: &mut [f64]) {
    // Not −∞, which a checkpoint could not hold.
    maxima.fill(f64::MIN);
    for workspace in &storage.workspaces {
        for (largest, seen) in maxima.iter_mut().zip(&mut workspace.lock().maxima) {
            *largest = largest.max(std::mem::replace(seen, f64::NEG_INFINITY));
        }
    }
}

/// What happens between two runs of the graph. Every decision to pause rests on numbers that all
/// ranks share, so all pause together.
struct Pacer<'a> {
    engine: &'a Engine<'a>,
    pace: Pace<'a>,
    /// The size of the running step.
    size: Option<StepSize>,
    clock: &'a mut Clock,
    target: f64,
    first_step: u64,
    last_step: u64,
    status_interval: u64,
    names: Vec<String>,
    has_warned_of_cap: &'a mut bool,
    has_declared_graph: &'a mut bool,
}

impl Pacer<'_> {
    /// Books the step that has just run, if one has. Returns whether the ranks have agreed to halt.
    fn finish_step(&mut self, wants_stop: &mut dyn FnMut(Progress) -> bool) -> bool {
        let (network, clock) = (self.engine.network, &mut *self.clock);
        let Some(size) = self.size.take() else { return false };
        clock.tick(size);
        clock.lagged.copy_from_slice(network.speeds.lock().values());
        collect_maxima(self.engine.storage, &mut clock.measured);

        let has_reason =
            wants_stop(Progress { steps: clock.steps, time: clock.time }) || self.engine.fault.lock().is_some();
        if network.comm.size() == 1 {
            return has_reason;
        }
        let mut status = network.status.lock();
        // While a reduction is in flight there is no news. Once it is back, its buffer holds the
        // verdict, and then takes this rank's vote for the next.
        !status.in_flight && std::mem::replace(&mut status.values()[0], has_reason.into()) > 0.0
    }

    fn begin_step(&mut self, is_halted: bool) -> Result<Next, Pause> {
        let Engine { plan, network, ref lookahead, .. } = *self.engine;
        let (pace, clock) = (self.pace, &*self.clock);
        if let Some(stop) = goal_reached(clock.steps, clock.time, self.target, self.last_step)
            .or(is_halted.then_some(Stop::Interrupted))
        {
            return Err(Pause::Stop(stop));
        }
        let size = pace.step_size(clock, self.target).ok_or(Pause::UnboundedSpeed)?;
        if !serves(network, pace, clock, size) {
            return Err(Pause::Outgrown);
        }
        if size.full < size.wanted && !std::mem::replace(self.has_warned_of_cap, true) && plan.rank == 0 {
            tracing::warn!(
                "the nearest-neighbour condition caps the step at {:.4e}, below the {:.4e} asked for; set method.coupling = \"exact\" to lift the cap",
                size.full,
                size.wanted
            );
        }
        self.size = Some(size);
        network.speeds.lock().values().copy_from_slice(&clock.measured);

        let control = &mut *self.engine.control.write();
        let is_traced = |number: u64| plan.options.traced_steps.contains(&number);
        pace.describe(clock, size.length, &mut control.this);
        let this = &mut control.this;
        (this.end, this.is_traced) = (clock.time_after(size), is_traced(this.number));
        let next_target =
            goal_reached(this.number, this.end, self.target, self.last_step).is_none().then_some(self.target);
        lookahead.begin_step(clock, size, next_target, this.is_traced && is_traced(this.number + 1));
        this.is_sending_traced = this.is_traced && (!lookahead.has_sent() || is_traced(this.number - 1));
        let phase = (clock.steps - self.first_step) % self.status_interval;
        (control.starts_status, control.awaits_status) = (phase == 0, phase + 1 == self.status_interval);

        if !this.is_traced {
            return Ok(Next::Run);
        }
        if !std::mem::replace(self.has_declared_graph, true) {
            events::declare(&network.graph);
        }
        events::began(this.number, network.clock_offset.unwrap_or(0));
        events::counted("step size", size.length);
        self.names.iter().zip(pace.bounds(clock)).for_each(|(name, (_, bound))| events::counted(name, bound));
        Ok(Next::RunTraced)
    }
}

impl Solver {
    /// *Collective.* The earliest value that is not finite on any rank, as an error.
    pub(crate) fn agree_on_fault(&self, own: Option<Fault>) -> Option<Error> {
        let Fault { step, field, point, time } = self.earliest_fault(own)?;
        Some(Error::NotFinite {
            field: self.plan.problem.fields[field].name.clone(),
            step,
            time,
            place: self.place(point),
        })
    }

    pub(crate) fn earliest_fault(&self, own: Option<Fault>) -> Option<Fault> {
        if !self.comm.any(own.is_some()) {
            return None;
        }
        let words = own.map(|Fault { step, field, point: [i, j, k], time }| {
            [step, field as u64, i as u64, j as u64, k as u64, time.to_bits()]
        });
        let mut earliest = None;
        for bytes in
            self.comm.all_gather(&words.iter().flatten().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>())
        {
            if let [step, field, i, j, k, time] =
                bytes.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word)).collect::<Vec<_>>()[..]
            {
                Fault {
                    step,
                    field: field as usize,
                    point: [i, j, k].map(|index| index as usize),
                    time: f64::from_bits(time),
                }
                .record(&mut earliest);
            }
        }
        earliest
    }

    pub(crate) fn place(&self, point: [usize; 3]) -> String {
        let grid = &self.plan.problem.grid;
        let coordinates: Vec<String> =
            grid.axes().map(|axis| format!("{axis} = {:.6}", grid.coordinate(axis, point[axis]))).collect();
        format!("{} (index {:?})", coordinates.join(", "), &point[..grid.dimension()])
    }
}
