//! Cutting the step program into tasks for one rank. A plan holds no field data.

mod block;
mod face_formula;
mod foresight;
mod graph;
mod links;
mod partition;
mod passes;
mod records;
mod slots;
mod tiling;
mod walks;

pub(crate) use block::{Block, Tile};
pub(crate) use face_formula::{FaceFormula, FaceInput};
pub(crate) use foresight::Foresight;
pub(crate) use graph::{Task, When, step_graph};
pub(crate) use links::{Cargo, Link, Wiring};
pub(crate) use partition::Partition;
pub(crate) use passes::{Action, Pass, Passes};
pub(crate) use records::RecordId;
pub(crate) use slots::Slot;
pub(crate) use walks::{Item, Part};

use convolt_comm::Layout;

use crate::integrator::step_program;
use crate::program::{Program, Style};
use crate::space::convolutions::Operators;
use crate::terms::Equation;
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
    pub(crate) foresight: Foresight,
}

impl Plan {
    /// The plan of `rank`, for a problem that has been validated.
    pub(crate) fn new(problem: Problem, options: Options, partition: Partition, rank: usize) -> Plan {
        let equations = Equation::all(&problem);
        let operators = Operators::new(&problem, &equations, problem.time.order);
        let compile = |digests| {
            let program = step_program(&problem, &equations, &operators, Style { schedule: options.schedule, digests });
            let passes = Passes::new(&program, options.schedule, problem.grid.dimension());
            (program, passes)
        };
        // The plain program is the same on all ranks, and so are the tiles that are sized for it.
        let plain = compile([false; 3]);
        let extent = options.tile.unwrap_or_else(|| tiling::usual_extent(&partition, rank, plain.1.most_arrays()));
        let block = Block::new(&partition, rank, extent);
        // Where a digest is not much smaller than its tile, convolving the tile again costs no more.
        let (powers, mut digests) = (operators.powers, [false; 3]);
        for axis in problem.grid.axes().filter(|_| options.schedule == Schedule::Fused && powers > 1) {
            digests[axis] =
                block.tiles.iter().all(|tile| tile.shape.digest_size(axis, powers) * 2 <= tile.shape.values());
        }
        let (program, passes) = if digests.contains(&true) { compile(digests) } else { plain };
        let foresight = if options.schedule == Schedule::Staged || passes.all.len() == 1 {
            Foresight::None
        } else if operators.all.iter().all(|operator| operator.lagged.is_empty()) {
            Foresight::Messages
        } else {
            Foresight::Tiles
        };
        Plan { problem, options, operators, program, passes, partition, block, rank, foresight }
    }

    /// Checks a problem, and cuts its grid into blocks for `ranks` ranks.
    pub(crate) fn partition(problem: &Problem, layout: Option<Layout>, ranks: usize) -> Result<Partition, Error> {
        problem.validate()?;
        Partition::new(problem, layout, ranks).map_err(Error::Setup)
    }

    /// Whether an exchange's edge sums are scanned in the step before their own.
    pub(crate) fn is_scanned_ahead(&self, exchange: usize) -> bool {
        self.foresight.covers_scan(&self.passes.all[0], exchange)
    }

    /// Whether a message is sent in the step before its own.
    pub(crate) fn is_sent_ahead(&self, link: &Link) -> bool {
        if link.is_halo() {
            self.foresight == Foresight::Messages && self.has_faces_ahead(link.exchange)
        } else {
            self.is_scanned_ahead(link.exchange)
        }
    }

    /// Whether the last pass writes an exchange's faces for the next step.
    pub(crate) fn has_faces_ahead(&self, exchange: usize) -> bool {
        self.foresight.covers_faces(&self.passes.all[0], exchange)
    }
}
