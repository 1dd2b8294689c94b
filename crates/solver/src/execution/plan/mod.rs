//! Cutting the step program into tasks for one rank. A plan holds no field data.

mod actions;
mod block;
mod chart;
mod fusion;
mod graph;
mod halo_buffers;
mod links;
mod look_ahead;
mod partition;
mod passes;
mod relays;
mod routes;
mod slots;
mod tabulations;
mod tile_formula;
mod tiling;
mod wall_formula;

use std::sync::Arc;

pub(crate) use self::actions::{Action, Occasion, TaylorTerm};
pub(crate) use self::block::{Block, Tile};
use self::chart::ChartBox;
use self::fusion::{FusedOp, Inlined, Loop, Member, fused};
pub(crate) use self::graph::{Task, When, step_graph};
pub(crate) use self::halo_buffers::HaloBufferId;
pub(crate) use self::links::{CommPlan, Link, Payload};
pub(crate) use self::look_ahead::LookAhead;
pub(crate) use self::partition::Partition;
pub(crate) use self::passes::{Pass, Passes};
use self::relays::relays;
use self::routes::{Route, Routes};
pub(crate) use self::slots::{Slot, assign_slots};
use self::tabulations::Tabulations;
pub(crate) use self::tile_formula::{Compiler, TileFormula, TileInput};
use self::tiling::MIN_EXTENT;
pub(crate) use self::wall_formula::{WallFormula, WallInput};
use super::Options;
use crate::program::{Op, Place, Program, Schedule, Style};

/// What stays the same for a whole run.
#[derive(Clone)]
pub(crate) struct Plan {
    pub(crate) options: Options,
    pub(crate) partition: Partition,
    pub(crate) rank: usize,
    pub(crate) block: Block,
    pub(crate) tabulations: Tabulations,
    pub(crate) look_ahead: LookAhead,
    /// The channels of all programs of steps take their tags from range 0. Each observer has a range of its own, since its
    /// channels stay open beside those.
    pub(crate) tag_range: usize,
    /// Every program that the run may use, with its passes. Those of steps have the same state and the same reductions.
    steps: Vec<(Arc<Program>, Arc<Passes>)>,
    /// The index of the one that is running, which `program` and `passes` repeat.
    pub(crate) selected: usize,
    pub(crate) program: Arc<Program>,
    pub(crate) passes: Arc<Passes>,
}

/// One rank of a job, and how it is to run.
#[derive(Clone)]
pub(crate) struct Site {
    pub(crate) options: Options,
    pub(crate) partition: Partition,
    pub(crate) rank: usize,
}

impl Site {
    pub(crate) fn style(&self) -> Style {
        Style::new(self.options.schedule, self.partition.row_axis())
    }
}

impl Plan {
    /// A plan for steps by any of these programs, which starts with the first.
    pub(crate) fn new(Site { options, partition, rank }: Site, programs: Vec<Program>) -> Plan {
        // A step in place needs hardly more memory than the fields, which a tabulation would double.
        let tabulations = Tabulations::of(programs.iter().filter(|program| !program.style.is_in_place));
        let steps = Vec::from_iter(programs.into_iter().map(|program| compiled(program, &options, &tabulations)));
        let arrays = steps.iter().map(|(_, passes)| passes.max_arrays()).fold(0, usize::max);
        let extent = options.tile.unwrap_or_else(|| tiling::usual_extent(&partition, rank, arrays));
        let (block, (program, passes)) = (Block::new(&partition, rank, extent, options.isa), steps[0].clone());
        let look_ahead = LookAhead::None;
        Plan {
            options,
            partition,
            rank,
            block,
            tabulations,
            look_ahead,
            tag_range: 0,
            steps,
            selected: 0,
            program,
            passes,
        }
    }

    pub(crate) fn steps(&self) -> impl Iterator<Item = (&Program, &Passes)> + Clone {
        self.steps.iter().map(|(program, passes)| (&**program, &**passes))
    }

    /// The operations of all programs.
    pub(crate) fn ops(&self) -> impl Iterator<Item = &Op> {
        self.steps().flat_map(|(program, _)| program.ops())
    }

    pub(crate) fn select(&mut self, program: usize) {
        (self.selected, (self.program, self.passes)) = (program, self.steps[program].clone());
    }

    /// Has `write` write the only program again, with digests or as a lone line if the tiles suit that. Its series have
    /// this many `powers`. The tiles stay as they are: they must line up between ranks, and only the first program is
    /// the same on all of them.
    pub(crate) fn suit_sweeps_to_tiles(&mut self, powers: usize, write: impl Fn(Style) -> Program) {
        let (Plan { partition, block, .. }, mut style) = (&*self, self.program.style);
        if (partition.dimension, partition.layout.size(), block.tiles.len()) == (1, 1, 1) {
            // There are as many stages as powers.
            style.lone_line = Some(powers * powers);
        }
        // Where a digest is not much smaller than its tile, convolving the tile again costs no more.
        for axis in partition.axes().filter(|_| powers > 1 && style.lone_line.is_none()) {
            let is_worthwhile = |tile: &Tile| tile.shape.digest_size(axis, powers) * 2 <= tile.shape.values();
            style.digests[axis] = block.tiles.iter().all(is_worthwhile);
        }
        if style.schedule == Schedule::Fused && (style.lone_line.is_some() || style.digests.contains(&true)) {
            self.steps = vec![compiled(write(style), &self.options, &self.tabulations)];
            self.select(0);
        }
    }

    /// Adds a program that only reads the state, and that runs between steps. `write` gets the number of slots that it must
    /// leave alone, as the size of its state. Returns the program's number.
    pub(crate) fn add_observer(&mut self, write: impl FnOnce(Style, usize) -> Program) -> usize {
        let (program, passes) = &self.steps[0];
        // Look-ahead may leave something in any slot of a step in place.
        let state = if program.style.is_in_place { passes.slots.len() } else { program.state };
        let observer =
            write(Style { is_observer: true, ..Style::new(program.style.schedule, program.style.row_axis) }, state);
        self.steps.push(compiled(observer, &self.options, &self.tabulations));
        self.steps.len() - 1
    }

    /// This plan, for running one of those.
    pub(crate) fn for_observer(&self, number: usize) -> Plan {
        let earlier = self.steps[..number].iter().filter(|(program, _)| program.style.is_observer);
        let mut plan = Plan { look_ahead: LookAhead::None, tag_range: 1 + earlier.count(), ..self.clone() };
        plan.select(number);
        plan
    }

    /// Turns look-ahead on, if the step has a pass to save by it.
    pub(crate) fn allow(&mut self, look_ahead: LookAhead) {
        let Style { schedule, lone_line, .. } = self.program.style;
        if schedule == Schedule::Fused && lone_line.is_none() && self.passes.all.len() > 1 {
            self.look_ahead = look_ahead;
        }
    }

    /// The length of an array that can hold any tile, even in the layouts that line solves use.
    pub(crate) fn capacity(&self) -> usize {
        let is_packed = self.ops().any(|op| matches!(op, Op::Condense { .. }));
        let is_merged = self.ops().any(|op| matches!(op, Op::Merge { .. }));
        let packed = |tile: &Tile| if is_packed { tile.shape.packed_values(is_merged) } else { 0 };
        self.block.tiles.iter().map(|tile| tile.shape.values().max(packed(tile))).max().unwrap_or(0)
    }

    /// Whether any array has ghosts or stands on the faces.
    pub(crate) fn has_wide_arrays(&self) -> bool {
        self.steps().any(|(program, _)| program.places.iter().any(|&place| place != Place::Points))
    }

    /// Whether an exchange's edge sums are scanned in the step before their own.
    pub(crate) fn is_scanned_ahead(&self, exchange: usize) -> bool {
        self.look_ahead == LookAhead::Messages && self.passes.all[0].sums.contains(&exchange)
    }

    /// Whether a message is sent in the step before its own.
    pub(crate) fn is_sent_ahead(&self, link: &Link) -> bool {
        if link.is_halo() {
            self.look_ahead == LookAhead::Messages && self.packs_halo_ahead(link.exchange)
        } else {
            self.is_scanned_ahead(link.exchange) && link.relay == 0
        }
    }

    /// Whether the last pass packs an exchange's halos for the next step.
    pub(crate) fn packs_halo_ahead(&self, exchange: usize) -> bool {
        self.look_ahead != LookAhead::None && self.passes.all[0].halos.contains(&exchange)
    }
}

fn compiled(program: Program, options: &Options, tabulations: &Tabulations) -> (Arc<Program>, Arc<Passes>) {
    let passes = Passes::new(&program, options.isa, tabulations);
    (program.into(), passes.into())
}
