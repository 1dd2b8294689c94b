//! Cutting the grid into a block per rank, and a block into tiles.

use std::ops::Range;

use convolt_comm::Layout;
use convolt_kernels::{Axis, HALO, LANES, Shape, Side};

use crate::Problem;

/// Points per axis to aim for in a tile, by dimension. A tile and the few like it that a pass
/// works on stay near the second-level cache, and a small grid still has tiles for several workers.
const TILE: [[usize; 3]; 3] = [[16_376, 1, 1], [64, 248, 1], [21, 21, 88]];

/// A block with more than this many such tiles gets larger ones. Its faces come from main memory in
/// small pieces, so it pays to have fewer of them.
const ENOUGH_TILES: usize = 128;

/// By dimension: how far a tile's size may grow, and how many of its first axes share that.
const GROWTH: [(f64, usize); 3] = [(1.0, 0), (4.0, 1), (6.0, 3)];

/// A block that has neighbours is cut at least this often, so that some tiles need no message.
const LEAST_CUTS: usize = 4;

/// A tile's least extent: the halo, and a wall's own point.
const LEAST_EXTENT: usize = HALO + 1;

/// Below this, rounding an extent down to an odd one could leave less than [`LEAST_EXTENT`].
const LEAST_ODD_EXTENT: usize = 2 * LEAST_EXTENT + 2;

/// The blocks of all ranks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Partition {
    pub(crate) dimension: usize,
    pub(crate) points: [usize; 3],
    pub(crate) periodic: [bool; 3],
    pub(crate) layout: Layout,
}

impl Partition {
    pub(crate) fn new(problem: &Problem, layout: Option<Layout>, ranks: usize) -> Result<Partition, String> {
        let (dimension, points) = (problem.grid.dimension(), problem.points());
        let with =
            |layout| Partition { dimension, points, periodic: Axis::ALL.map(|axis| problem.is_periodic(axis)), layout };
        let partition = match layout {
            Some(layout) if layout.size() != ranks => {
                let size = layout.size();
                return Err(format!(
                    "the rank grid {layout} needs {size} ranks, but the job has {ranks}; change it, or use `mpirun -n {size}`"
                ));
            }
            Some(layout) => with(layout),
            None => {
                let within = Layout::all(ranks).filter(|layout| layout.0[dimension..].iter().all(|&count| count == 1));
                let best =
                    within.map(with).min_by_key(|partition| (partition.too_thin().is_some(), partition.surface()));
                best.expect("all ranks can lie along the first axis")
            }
        };
        match partition.too_thin() {
            None => Ok(partition),
            Some(axis) if axis as usize >= dimension => {
                Err(format!("the rank grid {} splits {axis}, but the grid has no such axis", partition.layout))
            }
            Some(axis) => Err(format!(
                "the rank grid {} leaves a block of {} points along {axis}, too small for the halo, which needs {}; use fewer ranks or more cells",
                partition.layout,
                partition.thinnest(axis),
                partition.least_block(axis),
            )),
        }
    }

    fn least_block(&self, axis: Axis) -> usize {
        if self.periodic[axis] { HALO } else { LEAST_EXTENT }
    }

    fn too_thin(&self) -> Option<Axis> {
        Axis::ALL.into_iter().find(|&axis| self.is_split(axis) && self.thinnest(axis) < self.least_block(axis))
    }

    /// Points on all cuts between blocks.
    fn surface(&self) -> usize {
        let all: usize = self.points.iter().product();
        Axis::ALL
            .into_iter()
            .filter(|&axis| self.is_split(axis))
            .map(|axis| all / self.points[axis] * self.layout.0[axis])
            .sum()
    }

    pub(crate) fn is_split(&self, axis: Axis) -> bool {
        self.layout.0[axis] > 1
    }

    fn thinnest(&self, axis: Axis) -> usize {
        self.points[axis] / self.layout.0[axis]
    }

    /// The cells of the smallest block, which is the L of the nearest-neighbour condition.
    pub(crate) fn fewest_cells(&self, axis: Axis) -> usize {
        self.thinnest(axis) - usize::from(!self.periodic[axis])
    }

    /// The points of the blocks at this place along an axis.
    pub(crate) fn range(&self, axis: Axis, place: usize) -> Range<usize> {
        let cut = |place: usize| (place as u128 * self.points[axis] as u128 / self.layout.0[axis] as u128) as usize;
        cut(place)..cut(place + 1)
    }

    /// The place next to `place`, or none at a wall.
    pub(crate) fn neighbour(&self, axis: Axis, place: usize, side: Side) -> Option<usize> {
        let count = self.layout.0[axis];
        let (next, wraps) = match side {
            Side::Lower => ((place + count - 1) % count, place == 0),
            Side::Upper => ((place + 1) % count, place == count - 1),
        };
        (self.periodic[axis] || !wraps).then_some(next)
    }

    /// The same on every rank.
    fn usual_extent(&self, axis: Axis) -> usize {
        let (tile, (most, axes)) = (TILE[self.dimension - 1], GROWTH[self.dimension - 1]);
        let tiles = self.points.iter().product::<usize>() / self.layout.size() / tile.iter().product::<usize>();
        let growth = (tiles as f64 / ENOUGH_TILES as f64).clamp(1.0, most);
        if (axis as usize) < axes { (tile[axis] as f64 * growth.powf(1.0 / axes as f64)) as usize } else { tile[axis] }
    }

    /// The tiling along an axis depends only on the block's extent along it, so the tiles of
    /// neighbouring blocks line up. It never depends on the thread count, which keeps results
    /// the same bit for bit.
    pub(crate) fn block(&self, rank: usize, tile: Option<[usize; 3]>) -> Block {
        let place = self.layout.position(rank);
        let region = Axis::ALL.map(|axis| self.range(axis, place[axis]));
        let cuts = Axis::ALL.map(|axis| {
            let length = region[axis].len();
            let extent = tile.map(|tile| tile[axis]).unwrap_or_else(|| {
                let usual = self.usual_extent(axis);
                if self.is_split(axis) { usual.min((length / LEAST_CUTS).max(2 * LANES)) } else { usual }
            });
            let lengths = match axis {
                _ if axis as usize + 1 == self.dimension => odd_lengths(length, extent, LANES),
                Axis::Y if length.min(extent) >= LEAST_ODD_EXTENT => odd_lengths(length, extent, 1),
                _ => even_lengths(length, extent),
            };
            let mut end = region[axis].start;
            lengths
                .into_iter()
                .map(|length| {
                    end += length;
                    end - length..end
                })
                .collect::<Vec<_>>()
        });
        let counts = cuts.each_ref().map(Vec::len);
        let tile = |number| {
            let index = Layout(counts).position(number);
            let region = Axis::ALL.map(|axis| cuts[axis][index[axis]].clone());
            Tile { index, shape: Shape::new(&region.each_ref().map(Range::len)[..self.dimension]), region }
        };
        let walls = Axis::ALL.map(|axis| Side::BOTH.map(|side| self.neighbour(axis, place[axis], side).is_none()));
        Block { place, tiles: (0..counts.iter().product()).map(tile).collect(), region, counts, walls }
    }
}

fn even_lengths(length: usize, extent: usize) -> Vec<usize> {
    let count = length.div_ceil(extent.max(1)).min(length / LEAST_EXTENT).max(1);
    (0..count).map(|k| (k + 1) * length / count - k * length / count).collect()
}

/// Lengths that are an odd number of `unit`s, but for the last. A row is then an odd number of vectors,
/// and a plane too: a stride that is a multiple of a large power of two maps a line to few cache
/// sets, which halves the speed of a sweep along it.
fn odd_lengths(length: usize, extent: usize, unit: usize) -> Vec<usize> {
    let units = length / unit;
    let count = units.div_ceil((extent / unit).max(1)).max(1);
    let odd = ((units / count).max(1) - 1) | 1;
    let longer = units.saturating_sub(count * odd) / 2;
    let mut lengths: Vec<usize> = (0..count - 1).map(|k| unit * if k < longer { odd + 2 } else { odd }).collect();
    lengths.push(length - lengths.iter().sum::<usize>());
    lengths
}

#[derive(Clone, Debug)]
pub(crate) struct Tile {
    /// Its place among the block's tiles.
    pub(crate) index: [usize; 3],
    /// Its points, numbered over the whole grid.
    pub(crate) region: [Range<usize>; 3],
    pub(crate) shape: Shape,
}

/// One rank's part of the grid. A *pencil* is a run of tiles through it along one axis.
#[derive(Clone, Debug)]
pub(crate) struct Block {
    /// Its place in the grid of ranks.
    pub(crate) place: [usize; 3],
    pub(crate) region: [Range<usize>; 3],
    pub(crate) tiles: Vec<Tile>,
    counts: [usize; 3],
    /// Which of its sides are ends of the grid.
    pub(crate) walls: [[bool; 2]; 3],
}

impl Block {
    /// The tiles' grid with one axis squeezed out.
    fn across(&self, axis: Axis) -> Layout {
        let mut counts = self.counts;
        counts[axis] = 1;
        Layout(counts)
    }

    pub(crate) fn pencils(&self, axis: Axis) -> usize {
        self.across(axis).size()
    }

    pub(crate) fn pencil_of(&self, axis: Axis, tile: usize) -> usize {
        let mut index = self.tiles[tile].index;
        index[axis] = 0;
        self.across(axis).rank(index)
    }

    /// The tiles of a pencil, starting from one side.
    pub(crate) fn pencil(&self, axis: Axis, pencil: usize, from: Side) -> impl Iterator<Item = usize> + use<> {
        let (mut index, counts) = (self.across(axis).position(pencil), self.counts);
        (0..counts[axis]).map(move |step| {
            index[axis] = if from == Side::Lower { step } else { counts[axis] - 1 - step };
            Layout(counts).rank(index)
        })
    }

    /// The tile at one end of a pencil.
    pub(crate) fn end_tile(&self, axis: Axis, pencil: usize, side: Side) -> usize {
        self.pencil(axis, pencil, side).next().expect("a pencil has a tile")
    }

    /// The values in a face of each of a pencil's tiles.
    pub(crate) fn face(&self, axis: Axis, pencil: usize) -> usize {
        self.tiles[self.end_tile(axis, pencil, Side::Lower)].shape.face(axis)
    }

    /// The points between a tile and one side of the block.
    pub(crate) fn margin(&self, tile: usize, axis: Axis, side: Side) -> usize {
        let (own, all) = (&self.tiles[tile].region[axis], &self.region[axis]);
        if side == Side::Lower { own.start - all.start } else { all.end - own.end }
    }

    pub(crate) fn touches_wall(&self, tile: usize, axis: Axis, side: Side) -> bool {
        self.walls[axis][side] && self.margin(tile, axis, side) == 0
    }

    /// The next tile on one side, going round the block's end if need be.
    pub(crate) fn next_tile(&self, tile: usize, axis: Axis, side: Side) -> usize {
        let (mut index, count) = (self.tiles[tile].index, self.counts[axis]);
        index[axis] = (index[axis] + if side == Side::Lower { count - 1 } else { 1 }) % count;
        Layout(self.counts).rank(index)
    }

    /// The tile and side that publish the ghosts beyond one side of a tile, unless another rank does.
    pub(crate) fn ghost_source(&self, tile: usize, axis: Axis, side: Side) -> (usize, Side) {
        if self.touches_wall(tile, axis, side) {
            (tile, side)
        } else {
            (self.next_tile(tile, axis, side), side.opposite())
        }
    }

    /// The values in the largest tile.
    pub(crate) fn capacity(&self) -> usize {
        self.tiles.iter().map(|tile| tile.shape.values()).max().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tiles_cover_any_length_and_hold_a_halo() {
        for (length, extent) in (3..600).flat_map(|length| [1, 8, 10, 16, 25, 64, 248].map(|extent| (length, extent))) {
            let (rows, planes) = (odd_lengths(length, extent, LANES), odd_lengths(length, extent, 1));
            let planes = (length.min(extent) >= LEAST_ODD_EXTENT).then_some(&planes);
            for lengths in [&even_lengths(length, extent), &rows].into_iter().chain(planes) {
                assert_eq!(lengths.iter().sum::<usize>(), length);
                assert!(
                    lengths.iter().all(|&own| own >= LEAST_EXTENT.min(length) && own < extent + 3 * LANES),
                    "{lengths:?}"
                );
            }
            assert!(rows.iter().rev().skip(1).all(|own| own % (2 * LANES) == LANES));
        }
    }
}
