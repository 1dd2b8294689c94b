//! The arrays of one rank, and where things lie in them.

use std::io;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use convolt_expr::Scratch;
use convolt_kernels::{Axis, HALO, INTERFACE_NUMBERS, LineScratch, SLACK, Side};
use crossbeam::utils::CachePadded;
use parking_lot::{Mutex, RwLock};

use super::{Arena, Buffer, Coordinates};
use crate::execution::{Item, LineEnds, Plan, Tile};
use crate::program::{Exchange, Form, Program};

/// The offsets of `count` planes from number `first` on, in an array of planes of length `plane`.
pub(crate) fn planes(plane: usize, first: usize, count: usize) -> Range<usize> {
    first * plane..(first + count) * plane
}

/// The layout of a halo buffer, in planes. Each operand in turn has [`HALO`] of them: its halo or, at a wall, its
/// ghosts. At a wall, each operand's two constants for the reflected edge sums follow.
impl Exchange {
    pub(crate) fn wall_constants(&self, operand: usize) -> usize {
        self.operands.len() * HALO + operand * 2
    }

    pub(crate) fn halo_planes(&self, has_wall: bool) -> usize {
        self.operands.len() * (HALO + if has_wall { 2 } else { 0 })
    }
}

/// Even a reader writes to the lock, so no two locks may share a cache line.
type Locked = CachePadded<RwLock<Buffer>>;

/// What tiles and pencils share for one exchange.
pub(crate) struct ExchangeBuffers {
    /// Per tile and side, a halo buffer and its spare, which is empty where it has no use.
    pub(crate) halo_buffers: Vec<Locked>,
    /// Per tile and stream, the short and the full edge sum. A scan replaces the short one by the carry. A line
    /// solve has each operand's interface equations here, then its junction, and at last the values beyond its ends.
    pub(crate) sums: Vec<Locked>,
    /// Per pencil, its *summary*: each stream's [`Item`]s, or each operand's interface equations.
    pub(crate) summaries: Vec<Locked>,
    /// Per pencil and stream, the short and the full carry that enter the block. A line solve has the interface
    /// equations of the blocks below and above.
    pub(crate) inflows: Vec<Locked>,
}

/// One worker's own memory.
pub(crate) struct Workspace {
    /// Tile-sized arrays. A result is stored by swapping its array with the tile's old one, which is in cache. So
    /// nothing is copied, and no cold memory is fetched only to be overwritten.
    pub(crate) spare: Vec<Buffer>,
    /// Larger ones, for a tile with its ghosts or for its faces. They are never stored.
    pub(crate) wide_spare: Vec<Buffer>,
    /// The arrays that the running pass has computed and still needs, indexed by value.
    pub(crate) held: Vec<Option<Buffer>>,
    /// Scratch space, for a few planes each.
    pub(crate) carries: Buffer,
    pub(crate) wall: Vec<f64>,
    pub(crate) gathered: Vec<f64>,
    pub(crate) formulas: Scratch,
    pub(crate) lines: LineScratch,
    /// Per exchange, on a lone line. Its one tile has only one worker.
    pub(crate) ends: Vec<LineEnds>,
    /// The largest value of each reduction that this worker has seen in the step.
    pub(crate) maxima: Vec<f64>,
    /// Per watched array, in a step that locates their peaks.
    pub(crate) peaks: Vec<Peak>,
}

/// The largest value of an array so far, and the first point that has it.
#[derive(Clone, Copy)]
pub(crate) struct Peak(f64, [usize; 3]);

impl Peak {
    const NONE: Peak = Peak(f64::NEG_INFINITY, [usize::MAX; 3]);

    pub(crate) fn raise(&mut self, value: f64, point: [usize; 3]) {
        if value > self.0 || (value == self.0 && point < self.1) {
            *self = Peak(value, point);
        }
    }
}

impl Workspace {
    /// Raises `maxima` to what this worker has seen, and forgets that.
    pub(crate) fn hand_over_maxima(&mut self, maxima: &mut [f64]) {
        for (largest, seen) in maxima.iter_mut().zip(&mut self.maxima) {
            *largest = largest.max(std::mem::replace(seen, f64::NEG_INFINITY));
        }
    }
}

pub(crate) struct Storage {
    /// Slot s of tile t is `arrays[order[s]][t]`. Two slots swap their arrays by swapping their entries in `order`, so
    /// that one worker need not touch the locks in the caches of all the others.
    arrays: Vec<Vec<Locked>>,
    order: Vec<AtomicUsize>,
    /// By tabulation and tile.
    pub(crate) tabulated: Vec<Vec<Locked>>,
    /// The buffers of each program. The programs share everything else.
    exchanges: Vec<Vec<ExchangeBuffers>>,
    pub(crate) workspaces: Vec<CachePadded<Mutex<Workspace>>>,
    pub(crate) coordinates: Coordinates,
}

/// The lengths of one exchange's arrays: halo buffers, sums, summaries and inflows.
fn lengths(plan: &Plan, program: &Program, index: usize) -> [Vec<usize>; 4] {
    let exchange = &program.exchanges[index];
    let (block, axis, streams) = (&plan.block, exchange.axis, exchange.streams.len());
    let halo_buffers = |tile: usize, side: Side| {
        let size = exchange.halo_planes(block.touches_wall(tile, axis, side)) * block.tiles[tile].shape.plane(axis);
        [size, if plan.halo_buffer(index, tile, side, true).is_spare { size } else { 0 }]
    };
    let per_pencil = |count: usize| (0..block.pencils(axis)).map(|pencil| count * block.plane(axis, pencil)).collect();
    let per_tile = |count: usize| block.tiles.iter().map(|tile| count * tile.shape.plane(axis)).collect();
    if exchange.form == Form::LineSolve {
        let numbers = INTERFACE_NUMBERS * exchange.operands.len();
        return [Vec::new(), per_tile(numbers), per_pencil(numbers), per_pencil(2 * numbers)];
    }
    [
        (0..block.tiles.len()).flat_map(|tile| Side::BOTH.map(|side| halo_buffers(tile, side))).flatten().collect(),
        per_tile(2 * streams),
        per_pencil(Item::PER_STREAM * streams),
        per_pencil(2 * streams),
    ]
}

/// The [`lengths`] of each of a program's exchanges.
fn exchange_lengths(plan: &Plan, program: &Program) -> impl Iterator<Item = [Vec<usize>; 4]> {
    (0..program.exchanges.len()).map(move |index| lengths(plan, program, index))
}

/// The lengths of each slot's arrays.
fn slot_lengths(plan: &Plan) -> impl Iterator<Item = Vec<usize>> {
    let (tiles, capacity) = (&plan.block.tiles, plan.capacity());
    let slots = (0..).map_while(|number| plan.steps().find_map(|(_, passes)| passes.slots.get(number)));
    slots.map(move |slot| tiles.iter().map(|tile| slot.size(tile.shape, capacity)).collect())
}

/// The lengths of each tabulation's arrays.
fn tabulation_lengths(plan: &Plan) -> impl Iterator<Item = Vec<usize>> {
    let places = plan.tabulations.all.iter().map(|(place, _)| place);
    places.map(|place| plan.block.tiles.iter().map(|tile| place.shape(tile.shape).values()).collect())
}

/// The length of the largest tile with its ghosts along any one axis, plus the slack that stencils need. It is zero if
/// no program has such arrays.
fn wide_length(plan: &Plan) -> usize {
    let widest = |tile: &Tile| plan.partition.axes().map(|axis| tile.shape.extended(axis, 2 * HALO).values()).max();
    if plan.has_wide_arrays() { plan.block.tiles.iter().filter_map(widest).max().unwrap_or(0) + SLACK } else { 0 }
}

/// The most spare arrays that a worker needs, both of the tile-sized and of the wide ones.
fn spare_arrays(plan: &Plan) -> usize {
    plan.steps().map(|(_, passes)| passes.scratch).max().unwrap_or(0)
}

impl Storage {
    /// The bytes that [`Storage::new`] will take.
    pub(crate) fn bytes(plan: &Plan) -> usize {
        let stored: usize = slot_lengths(plan).chain(tabulation_lengths(plan)).flatten().sum();
        let scratch = spare_arrays(plan) * plan.options.threads * (plan.capacity() + wide_length(plan));
        let exchanges = plan.steps().flat_map(|(program, _)| exchange_lengths(plan, program));
        let shared: usize = exchanges.flatten().flatten().sum();
        (stored + scratch + shared + Coordinates::values(plan)) * size_of::<f64>()
    }

    /// `position` gives the coordinate at an index along an axis.
    pub(crate) fn new(plan: &Plan, position: &dyn Fn(Axis, f64) -> f64) -> io::Result<Storage> {
        let (block, capacity) = (&plan.block, plan.capacity());
        let mut arena = Arena::default();
        let mut locked = |lengths: &[usize]| -> io::Result<Vec<Locked>> {
            lengths.iter().map(|&length| Ok(RwLock::new(arena.take(length)?).into())).collect()
        };
        let arrays: Vec<_> = slot_lengths(plan).map(|lengths| locked(&lengths)).collect::<io::Result<_>>()?;
        let tabulated = tabulation_lengths(plan).map(|lengths| locked(&lengths)).collect::<io::Result<_>>()?;
        let mut all_exchanges = Vec::new();
        for (program, _) in plan.steps() {
            let mut exchanges = Vec::new();
            for lengths in exchange_lengths(plan, program) {
                let [halo_buffers, sums, summaries, inflows] = lengths.map(|lengths| locked(&lengths));
                let (halo_buffers, sums, summaries, inflows) = (halo_buffers?, sums?, summaries?, inflows?);
                exchanges.push(ExchangeBuffers { halo_buffers, sums, summaries, inflows });
            }
            all_exchanges.push(exchanges);
        }
        let values = plan.steps().map(|(program, _)| program.places.len()).max().unwrap_or(0);
        let planes = block.tiles.iter().flat_map(|tile| plan.partition.axes().map(|axis| tile.shape.plane(axis)));
        let largest_plane = planes.max().unwrap_or(0);
        let max_powers = plan.ops().map(|op| op.convolutions().len()).fold(1, usize::max);
        let lone_exchanges = if plan.program.style.lone_line.is_some() { &plan.program.exchanges[..] } else { &[] };
        let (mut workspaces, wide_length) = (Vec::new(), wide_length(plan));
        for _ in 0..plan.options.threads {
            workspaces.push(CachePadded::new(Mutex::new(Workspace {
                spare: (0..spare_arrays(plan)).map(|_| arena.take(capacity)).collect::<io::Result<_>>()?,
                wide_spare: (0..spare_arrays(plan)).map(|_| arena.take(wide_length)).collect::<io::Result<_>>()?,
                held: (0..values).map(|_| None).collect(),
                carries: arena.take(2 * max_powers * largest_plane)?,
                wall: Vec::new(),
                gathered: Vec::new(),
                formulas: Scratch::default(),
                lines: LineScratch::default(),
                ends: lone_exchanges.iter().map(LineEnds::new).collect(),
                maxima: vec![f64::NEG_INFINITY; plan.program.reductions.len()],
                peaks: vec![Peak::NONE; plan.program.watched.len()],
            })));
        }
        let order = (0..arrays.len()).map(AtomicUsize::new).collect();
        let coordinates = Coordinates::new(plan, position);
        Ok(Storage { arrays, order, tabulated, exchanges: all_exchanges, workspaces, coordinates })
    }

    /// The buffers of the program that a plan has selected.
    pub(crate) fn exchanges(&self, plan: &Plan) -> &[ExchangeBuffers] {
        &self.exchanges[plan.selected]
    }

    /// One tile of a slot.
    pub(crate) fn array(&self, slot: usize, tile: usize) -> &RwLock<Buffer> {
        &self.arrays[self.order[slot].load(Relaxed)][tile]
    }

    /// Sets an array of the state to zero.
    pub(crate) fn clear(&self, slot: usize) {
        (0..self.arrays[slot].len()).for_each(|tile| self.array(slot, tile).write().fill(0.0));
    }

    /// Accepts a step that is not in place, by swapping its results with the state. No task may be running.
    pub(crate) fn adopt_results(&self, plan: &Plan) {
        for (state, &result) in self.order.iter().zip(&plan.program.results) {
            state.store(self.order[plan.passes.slot(result)].swap(state.load(Relaxed), Relaxed), Relaxed);
        }
    }

    /// The largest value of each reduction that any worker has seen since the last call.
    pub(crate) fn take_maxima(&self, maxima: &mut [f64]) {
        // Not −∞, which a checkpoint could not hold.
        maxima.fill(f64::MIN);
        self.workspaces.iter().for_each(|workspace| workspace.lock().hand_over_maxima(maxima));
    }

    /// The largest value of one watched array since the last call, and its point.
    pub(crate) fn take_peak(&self, watched: usize) -> (f64, [usize; 3]) {
        let mut peak = Peak::NONE;
        for workspace in &self.workspaces {
            let peaks = &mut workspace.lock().peaks;
            peak.raise(peaks[watched].0, peaks[watched].1);
            peaks[watched] = Peak::NONE;
        }
        (peak.0, peak.1)
    }
}
