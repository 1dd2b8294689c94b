//! A step's graph and messages for any rank of any layout, without MPI and without fields.

use convolt_comm::Layout;
use convolt_expr::{Expr, Variable};
use convolt_kernels::Axis;
use convolt_runtime::Dump;

use crate::pace::Pace;
use crate::plan::{Plan, Wiring, step_graph};
use crate::{Clock, Error, Options, Problem};

/// Speeds are estimated on a lattice of about this many points.
const SAMPLES: f64 = 4096.0;

/// A graph with more tiles than this would take minutes to build and could not be read.
const MOST_TILES: f64 = 3e5;

/// What one rank does in a step.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outline {
    /// The graph that the executor would run.
    pub graph: Dump,
    /// The messages that the rank receives.
    pub messages: Vec<Message>,
    /// Whether the speeds are reduced over all ranks.
    pub reduces_speeds: bool,
}

/// One message of a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// The rank that sends it.
    pub peer: usize,
    /// The size of its cargo.
    pub bytes: usize,
}

impl Outline {
    /// The first step of `rank`, in the layout that `options` names or else on one rank.
    ///
    /// Speeds only decide how far the kernels reach. Those that are not constants are estimated
    /// from the initial formulas on a coarse lattice.
    pub fn new(problem: Problem, options: Options, rank: usize) -> Result<Outline, Error> {
        let ranks = options.layout.map_or(1, Layout::size);
        let partition = Plan::partition(&problem, options.layout, ranks)?;
        if rank >= ranks {
            return Err(Error::Setup(format!("there is no rank {rank} in a grid of {ranks}; ranks count from 0")));
        }
        let tile = options.tile.map_or(16e3, |tile| tile.iter().map(|&extent| extent as f64).product());
        if partition.points.iter().product::<usize>() as f64 / ranks as f64 / tile > MOST_TILES {
            return Err(Error::Setup("this rank's graph is too large to dump; use fewer cells or more ranks".into()));
        }
        let plan = Plan::new(problem, options, partition, rank);
        let (problem, operators) = (&plan.problem, &plan.operators);
        let largest = |expr: &Expr| sampled_maximum(problem, expr);
        let steady: Vec<f64> = operators.all.iter().map(|operator| operator.steady.iter().map(largest).sum()).collect();
        let mut clock = Clock::new(problem.time.start, &[]);
        clock.lagged = operators.measures.iter().map(|measure| largest(&measure.expr)).collect();
        let pace = Pace { problem, operators, partition: &partition, steady: &steady };
        let size = pace.step_size(&clock, f64::INFINITY).ok_or(Error::UnboundedSpeed { step: 0, time: clock.time })?;
        let wiring = Wiring::new(&plan, pace.generous_reaches(&clock, size.full));
        let message = |link: &crate::plan::Link| Message {
            peer: link.address.peer,
            bytes: link.address.length * size_of::<f64>(),
        };
        Ok(Outline {
            graph: step_graph(&plan, &wiring).dump(),
            messages: wiring.receives.iter().map(message).collect(),
            reduces_speeds: !operators.measures.is_empty(),
        })
    }
}

fn sampled_maximum(problem: &Problem, expr: &Expr) -> f64 {
    let expr = expr.substitute(&|variable| {
        let Variable::Field { index, derivatives } = variable else { return None };
        let along = Axis::ALL.into_iter().filter(|&axis| derivatives[axis] > 0);
        Some(along.fold(problem.fields[index].initial.clone(), |initial, axis| initial.along(axis)))
    });
    let (grid, points) = (&problem.grid, problem.points());
    let lattice = Layout(points.map(|points| points.min(SAMPLES.powf(1.0 / grid.dimension() as f64).round() as usize)));
    let at = |sample: usize| {
        expr.value(&|variable| match variable {
            Variable::Position(axis) => {
                grid.coordinate(axis, lattice.position(sample)[axis] * points[axis] / lattice.0[axis])
            }
            _ => problem.time.start,
        })
    };
    expr.as_constant().unwrap_or_else(|| (0..lattice.size()).map(at).fold(f64::MIN, f64::max))
}
