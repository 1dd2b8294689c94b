//! The arrays of one rank, and where things lie in them.

use std::io;
use std::ops::Range;

use convolt_expr::Scratch;
use convolt_kernels::{Axis, HALO, Side};
use crossbeam::utils::CachePadded;
use parking_lot::{Mutex, RwLock};

use super::arena::{Arena, Buffer};
use crate::plan::{Item, Plan, RecordId};
use crate::program::Exchange;

/// Faces `first` to `first + count` of an array of faces.
pub(super) fn faces(face: usize, first: usize, count: usize) -> Range<usize> {
    first * face..(first + count) * face
}

/// Where a record keeps things, counted in faces.
///
/// Per operand there are three faces for the neighbour or, at a wall, the three ghosts. A record at
/// a wall also keeps the wall's two constants per operand.
#[derive(Clone, Copy)]
pub(super) struct Record {
    operands: usize,
}

impl Record {
    pub(super) fn of(exchange: &Exchange) -> Record {
        Record { operands: exchange.operands.len() }
    }

    pub(super) fn halo(self, operand: usize) -> usize {
        operand * HALO
    }

    pub(super) fn wall_constants(self, operand: usize) -> usize {
        self.operands * HALO + operand * 2
    }

    fn size(self, has_wall: bool) -> usize {
        self.operands * (HALO + if has_wall { 2 } else { 0 })
    }
}

/// What tiles and pencils share for one exchange.
pub(super) struct Shared {
    /// Per tile and side, a [`Record`] and its spare, which is empty where it has no use.
    records: Vec<RwLock<Buffer>>,
    /// Per tile and stream, the short and the full edge sum. A scan puts the carry in place of the short.
    pub(super) sums: Vec<RwLock<Buffer>>,
    /// Per pencil, each stream's [`Item`]s.
    pub(super) summaries: Vec<RwLock<Buffer>>,
    /// Per pencil and stream, the short and the full carry that enter the block.
    pub(super) inflows: Vec<RwLock<Buffer>>,
}

/// One worker's own memory.
pub(crate) struct Workspace {
    /// Tile-sized arrays. A result is stored by trading its array for the tile's old one, which
    /// is in cache; so nothing is copied, and no cold memory is fetched only to be overwritten.
    pub(super) spare: Vec<Buffer>,
    /// The arrays in hand, by value.
    pub(super) held: Vec<Option<Buffer>>,
    /// Room for a few faces each.
    pub(super) carries: Buffer,
    pub(super) wall: Vec<f64>,
    pub(super) gathered: Vec<f64>,
    pub(crate) formulas: Scratch,
    /// The largest value of each measure that this worker has seen in the step.
    pub(crate) maxima: Vec<f64>,
}

pub(crate) struct Storage {
    /// By slot and tile.
    pub(super) arrays: Vec<Vec<RwLock<Buffer>>>,
    pub(super) exchanges: Vec<Shared>,
    pub(crate) workspaces: Vec<CachePadded<Mutex<Workspace>>>,
    /// The coordinates of the block's points.
    coordinates: [Vec<f64>; 3],
}

/// The lengths of one exchange's arrays: records, sums, summaries and inflows.
fn lengths(plan: &Plan, index: usize) -> [Vec<usize>; 4] {
    let exchange = &plan.program.exchanges[index];
    let (block, axis, streams) = (&plan.block, exchange.axis, exchange.streams.len());
    let records = |tile: usize, side: Side| {
        let size = Record::of(exchange).size(block.touches_wall(tile, axis, side)) * block.tiles[tile].shape.face(axis);
        [size, if plan.record(index, tile, side, true).is_spare { size } else { 0 }]
    };
    let per_pencil = |count: usize| (0..block.pencils(axis)).map(|pencil| count * block.face(axis, pencil)).collect();
    [
        (0..block.tiles.len()).flat_map(|tile| Side::BOTH.map(|side| records(tile, side))).flatten().collect(),
        block.tiles.iter().map(|tile| 2 * streams * tile.shape.face(axis)).collect(),
        per_pencil(Item::PER_STREAM * streams),
        per_pencil(2 * streams),
    ]
}

/// The lengths of each slot's arrays.
fn slot_lengths(plan: &Plan) -> impl Iterator<Item = Vec<usize>> {
    let (tiles, capacity) = (&plan.block.tiles, plan.block.capacity());
    plan.passes.slots.iter().map(move |slot| tiles.iter().map(|tile| slot.size(tile.shape, capacity)).collect())
}

impl Storage {
    /// The bytes that [`Storage::new`] will take.
    pub(crate) fn bytes(plan: &Plan) -> usize {
        let stored: usize = slot_lengths(plan).flatten().sum();
        let scratch = plan.passes.scratch * plan.options.threads * plan.block.capacity();
        let shared = (0..plan.program.exchanges.len()).flat_map(|index| lengths(plan, index)).flatten();
        let coordinates: usize = plan.block.region.iter().map(Range::len).sum();
        (stored + scratch + shared.sum::<usize>() + coordinates) * size_of::<f64>()
    }

    pub(crate) fn new(plan: &Plan) -> io::Result<Storage> {
        let (block, grid, capacity) = (&plan.block, &plan.problem.grid, plan.block.capacity());
        let mut arena = Arena::default();
        let mut locked = |lengths: &[usize]| {
            lengths.iter().map(|&length| arena.take(length).map(RwLock::new)).collect::<io::Result<Vec<_>>>()
        };
        let arrays = slot_lengths(plan).map(|lengths| locked(&lengths)).collect::<io::Result<_>>()?;
        let mut exchanges = Vec::new();
        for index in 0..plan.program.exchanges.len() {
            let [records, sums, summaries, inflows] = lengths(plan, index);
            exchanges.push(Shared {
                records: locked(&records)?,
                sums: locked(&sums)?,
                summaries: locked(&summaries)?,
                inflows: locked(&inflows)?,
            });
        }
        let largest_face =
            block.tiles.iter().flat_map(|tile| grid.axes().map(|axis| tile.shape.face(axis))).max().unwrap_or(0);
        let mut workspaces = Vec::new();
        for _ in 0..plan.options.threads {
            workspaces.push(CachePadded::new(Mutex::new(Workspace {
                spare: (0..plan.passes.scratch).map(|_| arena.take(capacity)).collect::<io::Result<_>>()?,
                held: (0..plan.program.values).map(|_| None).collect(),
                carries: arena.take(2 * plan.problem.time.order * largest_face)?,
                wall: Vec::new(),
                gathered: Vec::new(),
                formulas: Scratch::default(),
                maxima: vec![f64::NEG_INFINITY; plan.operators.measures.len()],
            })));
        }
        let mut coordinates = [vec![0.0], vec![0.0], vec![0.0]];
        for axis in grid.axes() {
            coordinates[axis] = block.region[axis].clone().map(|index| grid.coordinate(axis, index)).collect();
        }
        Ok(Storage { arrays, exchanges, workspaces, coordinates })
    }

    /// The [`Record`] of one side of a tile in a step.
    pub(super) fn record(&self, plan: &Plan, step: u64, exchange: usize, tile: usize, side: Side) -> &RwLock<Buffer> {
        let RecordId { tile, side, is_spare } = plan.record(exchange, tile, side, step % 2 == 1);
        &self.exchanges[exchange].records[(2 * tile + side as usize) * 2 + usize::from(is_spare)]
    }

    /// One tile of the state.
    pub(crate) fn array(
        &self,
        slot: usize,
        tile: usize,
    ) -> &RwLock<impl std::ops::DerefMut<Target = [f64]> + Send + Sync + use<>> {
        &self.arrays[slot][tile]
    }

    pub(crate) fn coordinates(&self, plan: &Plan, tile: usize) -> [&[f64]; 3] {
        Axis::ALL.map(|axis| {
            let own = &plan.block.tiles[tile].region[axis];
            &self.coordinates[axis][own.start - plan.block.region[axis].start..][..own.len()]
        })
    }
}
