//! Cutting the step program into tasks for one rank. A plan holds no field data.

mod block;
mod face_formula;
mod graph;
mod links;
mod partition;
mod passes;
mod records;
mod relay;
mod slots;
mod tiling;

pub(crate) use block::{Block, Tile};
pub(crate) use face_formula::{FaceFormula, FaceInput};
pub(crate) use graph::{Half, Task, step_graph};
pub(crate) use links::{Cargo, Link, Wiring};
pub(crate) use partition::Partition;
pub(crate) use passes::{Action, Pass, Passes};
pub(crate) use records::RecordId;
pub(crate) use relay::{Item, Part};
pub(crate) use slots::Slot;

use convolt_comm::Layout;

use crate::scheme::{Operators, Program, Style, step_program};
use crate::{Error, Options, Problem, Schedule};

/// What stays the same for a whole run.
pub(crate) struct Plan {
    pub(crate) problem: Problem,
    pub(crate) options: Options,
    pub(crate) operators: Operators,
    pub(crate) program: Program,
    pub(crate) passes: Passes,
    pub(crate) partition: Partition,
    pub(crate) block: Block,
    pub(crate) rank: usize,
    /// Whether the last pass also does the next step's first, while each tile is still in cache.
    /// That needs the next α, so with lagged speeds it serves only the tiles that run after their
    /// reduction has come back. None waits for it.
    pub(crate) looks_ahead: bool,
    /// Whether a step also sends the next one's first messages, which needs steady speeds.
    pub(crate) sends_ahead: bool,
}

impl Plan {
    /// The plan of `rank`, for a problem that has been validated.
    pub(crate) fn new(problem: Problem, options: Options, partition: Partition, rank: usize) -> Plan {
        let operators = Operators::new(&problem);
        let compile = |digests| {
            let program = step_program(&problem, &operators, Style { schedule: options.schedule, digests });
            let passes = Passes::new(&program, options.schedule, problem.grid.dimension());
            (program, passes)
        };
        // The plain program is the same on all ranks, and so are the tiles that are sized for it.
        let plain = compile([false; 3]);
        let extent = options.tile.unwrap_or_else(|| tiling::usual_extent(&partition, rank, plain.1.most_arrays()));
        let block = Block::new(&partition, rank, extent);
        // Where a digest is not much smaller than its tile, convolving the tile again costs no more.
        let (order, mut digests) = (problem.time.order, [false; 3]);
        for axis in problem.grid.axes().filter(|_| options.schedule == Schedule::Fused && order > 1) {
            digests[axis] =
                block.tiles.iter().all(|tile| tile.shape.digest_size(axis, order) * 2 <= tile.shape.values());
        }
        let (program, passes) = if digests.contains(&true) { compile(digests) } else { plain };
        let looks_ahead = options.schedule == Schedule::Fused && passes.all.len() > 1;
        let sends_ahead = looks_ahead && operators.all.iter().all(|operator| operator.lagged.is_empty());
        Plan { problem, options, operators, program, passes, partition, block, rank, looks_ahead, sends_ahead }
    }

    /// Checks a problem, and cuts its grid into blocks for `ranks` ranks.
    pub(crate) fn partition(problem: &Problem, layout: Option<Layout>, ranks: usize) -> Result<Partition, Error> {
        problem.validate()?;
        Partition::new(problem, layout, ranks).map_err(Error::Setup)
    }

    /// Whether an exchange's edge sums are scanned in the step before their own.
    pub(crate) fn is_scanned_ahead(&self, exchange: usize) -> bool {
        self.sends_ahead && self.passes.all[0].sums.contains(&exchange)
    }

    /// Whether a message is sent in the step before its own.
    pub(crate) fn is_sent_ahead(&self, link: &Link) -> bool {
        if link.is_halo() {
            self.sends_ahead && self.has_faces_ahead(link.exchange)
        } else {
            self.is_scanned_ahead(link.exchange)
        }
    }

    /// Whether the last pass writes an exchange's faces for the next step.
    pub(crate) fn has_faces_ahead(&self, exchange: usize) -> bool {
        self.looks_ahead && self.passes.all[0].faces.contains(&exchange)
    }
}
