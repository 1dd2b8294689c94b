//! A step's graph and messages for any rank of any layout, without MPI and without fields.

use convolt_comm::Layout;
use convolt_runtime::Dump;

use super::{Fit, Safeguards, SchemeDriver, prepare};
use crate::execution::{CommPlan, Link, Options, Plan, Site, step_graph};
use crate::problem::{Error, Problem};

/// A graph with more tiles than this would take minutes to build and could not be read.
const MAX_TILES: f64 = 3e5;

/// What one rank does in a step.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outline {
    /// The graph that the executor would run.
    pub graph: Dump,
    /// The messages that the rank receives.
    pub messages: Vec<Message>,
    /// Whether the speeds, or the errors, are reduced over all ranks.
    pub reduces_speeds: bool,
}

/// The graphs of a run.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Graph {
    Step,
    /// With the limiters and the projection that a run may come to need.
    GuardedStep,
    /// These two run between steps, for outputs.
    Derived,
    WallFlux,
}

/// One message of a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// The rank that sends it.
    pub peer: usize,
    /// The size of its payload.
    pub bytes: usize,
}

impl Outline {
    /// The first step of `rank`, in the layout that `options` names or else on one rank.
    ///
    /// Speeds only decide how far the kernels reach. Those that are not constants are estimated
    /// from the initial formulas on a coarse lattice.
    pub fn new(problem: Problem, options: Options, rank: usize) -> Result<Outline, Error> {
        Outline::of(Graph::Step, problem, options, rank)
    }

    /// The same for another of a run's graphs.
    #[doc(hidden)]
    pub fn of(graph: Graph, problem: Problem, options: Options, rank: usize) -> Result<Outline, Error> {
        let (mut scheme, plan) = plan_of(graph, problem, options, rank)?;
        let comm_plan = CommPlan::new(&plan, scheme.estimate_reaches(&plan.partition)?);
        let message = |link: &Link| Message { peer: link.address.peer, bytes: link.address.length * size_of::<f64>() };
        Ok(Outline {
            graph: step_graph(&plan, &comm_plan).dump(),
            messages: comm_plan.receives.iter().map(message).collect(),
            reduces_speeds: !plan.program.reductions.is_empty(),
        })
    }

    /// The operations on whole arrays that the same step is made of, as text for a reader. Its form may change.
    pub fn operations(problem: Problem, options: Options, rank: usize) -> Result<String, Error> {
        Outline::operations_of(Graph::Step, problem, options, rank)
    }

    /// The same for another of a run's graphs.
    #[doc(hidden)]
    pub fn operations_of(graph: Graph, problem: Problem, options: Options, rank: usize) -> Result<String, Error> {
        let (scheme, Plan { program, .. }) = plan_of(graph, problem, options, rank)?;
        let (fields, waves) = (&scheme.model().problem.fields, scheme.model().problem.waves());
        let unknowns =
            fields.iter().map(|field| field.name.clone()).chain(waves.map(|wave| format!("{}_t", fields[wave].name)));
        let unknowns = Vec::from_iter(unknowns);
        // Any rates in the state are those of the last unknowns.
        let stored =
            Vec::from_iter(scheme.model().problem.storing().map(|field| format!("stored({})", fields[field].name)));
        let first = (2 * unknowns.len() + stored.len()).saturating_sub(program.state);
        let rates = unknowns[first..].iter().map(|name| format!("F({name})"));
        Ok(program.text(&Vec::from_iter(unknowns.iter().cloned().chain(stored).chain(rates))))
    }
}

fn plan_of(
    graph: Graph,
    problem: Problem,
    options: Options,
    rank: usize,
) -> Result<(Box<dyn SchemeDriver>, Plan), Error> {
    let ranks = options.layout.map_or(1, Layout::size);
    let partition = problem.partition(options.layout, ranks)?;
    if rank >= ranks {
        return Err(Error::Setup(format!("there is no rank {rank} in a grid of {ranks}; ranks count from 0")));
    }
    let tile = options.tile.map_or(16e3, |tile| tile.iter().map(|&extent| extent as f64).product());
    if partition.points.iter().product::<usize>() as f64 / ranks as f64 / tile > MAX_TILES {
        return Err(Error::Setup("this rank's graph is too large to dump; use fewer cells or more ranks".into()));
    }
    let is_guarded = graph == Graph::GuardedStep;
    let fit = Fit {
        order: None,
        safeguards: Safeguards {
            uses_weno: is_guarded,
            splits_waves: is_guarded,
            takes_face_means: is_guarded,
            limits: is_guarded,
            projects: is_guarded,
        },
    };
    let (scheme, mut plan) = prepare(problem, fit, Site { options, partition, rank });
    let (observer, lack) = match graph {
        Graph::Step | Graph::GuardedStep => return Ok((scheme, plan)),
        Graph::Derived => {
            (scheme.observers(&mut plan).derivatives.map(|own| own.0), "no derived quantity has a derivative")
        }
        Graph::WallFlux => (scheme.observers(&mut plan).walls.map(|own| own.0), "no field has a flux through a wall"),
    };
    let observer = observer.ok_or_else(|| Error::Setup(format!("there is no such graph, since {lack}")))?;
    Ok((scheme, observer.plan(&plan)))
}
