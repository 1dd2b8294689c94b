//! A steady step allocates nothing, opens no channel and makes no blocking call. It polls for what was sent ahead.
//!
//! The allocator counts for the whole process, so this file holds a single test.

use std::alloc::System;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use convolt_comm::{Address, Receiver, Reduce, Reducer, Sender, SharedFile, Transport};
use convolt_solver::{
    Axis, Binary, Comm, Expr, Field, Grid, Integrator, Layout, Local, Options, Outline, Problem, Schedule, Solver,
    StepRule, Unary,
};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// How often a message was looked at before its step had come, on any rank.
static EARLY_LOOKS: AtomicUsize = AtomicUsize::new(0);

struct Watched(Box<dyn Receiver>);

impl Receiver for Watched {
    fn try_receive(&mut self, accept: &mut dyn FnMut(&[f64]) -> bool) -> bool {
        self.0.try_receive(&mut |message| {
            let is_accepted = accept(message);
            EARLY_LOOKS.fetch_add(usize::from(!is_accepted), SeqCst);
            is_accepted
        })
    }
}

/// Counts the calls that open something or block.
struct Counting(Comm, Arc<AtomicUsize>);

impl Counting {
    fn counted(&self) -> &Comm {
        self.1.fetch_add(1, SeqCst);
        &self.0
    }
}

impl Transport for Counting {
    fn rank(&self) -> usize {
        self.0.rank()
    }
    fn size(&self) -> usize {
        self.0.size()
    }
    fn ranks_on_node(&self) -> usize {
        self.0.ranks_on_node()
    }
    fn cartesian(&self, layout: Layout, periodic: [bool; 3]) -> Comm {
        Arc::new(Counting(self.counted().cartesian(layout, periodic), self.1.clone()))
    }
    fn sender(&self, address: Address) -> Box<dyn Sender> {
        self.counted().sender(address)
    }
    fn receiver(&self, address: Address) -> Box<dyn Receiver> {
        Box::new(Watched(self.counted().receiver(address)))
    }
    fn reducer(&self, length: usize) -> Box<dyn Reducer> {
        self.counted().reducer(length)
    }
    fn progress(&self) {
        self.0.progress();
    }
    fn all_reduce(&self, values: &mut [f64], how: Reduce) {
        self.counted().all_reduce(values, how);
    }
    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        self.counted().all_gather(bytes)
    }
    fn open_shared(&self, path: &std::path::Path) -> std::io::Result<Box<dyn SharedFile>> {
        self.counted().open_shared(path)
    }
    fn abort(&self, status: i32) -> ! {
        self.0.abort(status)
    }
}

type Rule = (StepRule, Option<Integrator>);

/// How much `count` grows between steps 10 and 50. Only a fixed step has steady speeds here, and so can send ahead.
fn growth(comm: &Comm, (schedule, (rule, integrator)): (Schedule, Rule), count: impl Fn() -> usize + Sync) -> usize {
    let is_steady = matches!(rule, StepRule::Fixed(_));
    let mut field = Field::new("u", 2.0 + Expr::position(Axis::X).apply(Unary::Sin) * 0.1);
    field.flux[Axis::X] = if is_steady { Expr::field(0) } else { Expr::field(0).pow(2.0) };
    field.diffusion[Axis::Y] = Expr::field(0);
    field.source = Expr::time().combine(Binary::Less, 1e-3) * 0.1;
    let mut problem = Problem::new(Grid::new(&[130, 70], &[0.0; 2], &[std::f64::consts::TAU; 2]), vec![field], 100.0);
    (problem.time.order, problem.time.step, problem.method.integrator) = (2, rule, integrator);
    let mut options = Options::default();
    (options.schedule, options.layout) =
        (schedule, Some(if comm.size() == 1 { "1x1" } else { "2x2" }.parse().unwrap()));
    let tasks = Outline::new(problem.clone(), options.clone(), comm.rank()).unwrap().graph.tasks;
    let sends_ahead = tasks.iter().any(|task| task.kind.ends_with(".send") && task.name.contains("for next step"));
    assert_eq!(sends_ahead, is_steady && schedule == Schedule::Fused && comm.size() > 1);
    let (mut solver, mut counts) = (Solver::new(problem, options, comm).unwrap(), Vec::with_capacity(2));
    let note = |progress: convolt_solver::Progress| {
        counts.extend([10, 50].contains(&progress.steps).then(&count));
        false
    };
    solver.advance(100.0, 60, note).unwrap();
    assert_eq!(solver.clock().steps_implicit, if integrator.is_some() { 60 } else { 0 });
    assert!(counts[0] > 0, "set-up must have been counted");
    counts[1] - counts[0]
}

#[test]
fn a_steady_step_only_computes_and_polls() {
    let rules = [
        (StepRule::Fixed(0.05), None),
        (StepRule::Cfl(1.0), None),
        (StepRule::Tolerance(1e-4), None),
        (StepRule::Tolerance(1e-4), Some(Integrator::Implicit)),
    ];
    for case in [Schedule::Fused, Schedule::Staged].into_iter().flat_map(|schedule| rules.map(|rule| (schedule, rule)))
    {
        let allocations = || ALLOCATOR.stats().allocations + ALLOCATOR.stats().reallocations;
        assert_eq!(growth(&Local::alone(), case, allocations), 0, "{case:?}");
        std::thread::scope(|scope| {
            for comm in Local::group(4, std::time::Duration::ZERO) {
                let calls = Arc::new(AtomicUsize::new(0));
                let comm: Comm = Arc::new(Counting(comm, calls.clone()));
                scope.spawn(move || assert_eq!(growth(&comm, case, || calls.load(SeqCst)), 0, "{case:?}"));
            }
        });
        let sends_ahead = matches!(case, (Schedule::Fused, (StepRule::Fixed(_), _)));
        assert_eq!(EARLY_LOOKS.swap(0, SeqCst) > 0, sends_ahead, "{case:?}");
    }
}
