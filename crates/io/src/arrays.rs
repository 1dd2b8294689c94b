//! Moving a field between the ranks and one file, a slab at a time.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use convolt_comm::{Comm, Reduce};
use convolt_expr::indices;
use convolt_solver::{Level, Region, Solver, Source};

/// The most points that are in hand at once, beside the solver's own.
const SLAB_POINTS: usize = 1 << 19;

/// A read goes on over a gap of up to this many bytes, which costs less than another call to a shared file system.
const MAX_SKIPPED_BYTES: usize = 1 << 16;

/// Which axis runs fastest in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    /// The last, as in C and NumPy.
    LastFastest,
    /// The first, as in Fortran and VTK.
    FirstFastest,
}

impl Order {
    fn slow_to_fast(self) -> [usize; 3] {
        if self == Order::LastFastest { [0, 1, 2] } else { [2, 1, 0] }
    }

    /// Cuts a region so that the slabs' runs in the file are as long as can be.
    fn slabs(self, region: Region) -> Vec<Region> {
        let (mut slabs, mut room) = (vec![region.clone()], SLAB_POINTS);
        for axis in self.slow_to_fast().into_iter().rev() {
            let (range, extent) = (&region[axis], region[axis].len().clamp(1, room));
            room /= extent;
            let cut = |slab: Region| {
                range.clone().step_by(extent).map(move |start| {
                    let mut part = slab.clone();
                    part[axis] = start..range.end.min(start + extent);
                    part
                })
            };
            slabs = slabs.into_iter().flat_map(cut).collect();
        }
        slabs
    }

    /// The stretches of an array of `points` that a slab covers, in the file's order.
    fn runs(self, slab: &Region, points: [usize; 3]) -> Vec<Range<usize>> {
        let [slow, middle, fast] = self.slow_to_fast();
        let mut runs: Vec<Range<usize>> = Vec::new();
        for row in slab[slow].clone().flat_map(|i| slab[middle].clone().map(move |j| i * points[middle] + j)) {
            let start = row * points[fast] + slab[fast].start;
            match runs.last_mut() {
                Some(run) if run.end == start => run.end += slab[fast].len(),
                _ => runs.push(start..start + slab[fast].len()),
            }
        }
        runs
    }

    /// The few boxes that a stretch of the file makes up, of an array of `points`.
    fn boxes(self, stretch: Range<usize>, points: [usize; 3]) -> Vec<Region> {
        let (axes, mut boxes, mut start) = (self.slow_to_fast(), Vec::new(), stretch.start);
        let strides = [points[axes[1]] * points[axes[2]], points[axes[2]], 1];
        while start < stretch.end {
            // As many whole planes as fit, or else rows, or else points.
            let fits = |level: &usize| start.is_multiple_of(strides[*level]) && strides[*level] <= stretch.end - start;
            let (level, mut region) = ((0..3).find(fits).expect("a point fits"), points.map(|count| 0..count));
            for (&axis, stride) in axes.iter().zip(strides).take(level + 1) {
                region[axis] = start / stride % points[axis]..start / stride % points[axis] + 1;
            }
            let along = &mut region[axes[level]];
            along.end = points[axes[level]].min(along.start + (stretch.end - start) / strides[level]);
            start += size(&region);
            boxes.push(region);
        }
        boxes
    }

    /// For each point of a slab in the file's order, its place in C order.
    fn places(self, slab: &Region) -> impl Iterator<Item = usize> {
        let strides = [slab[1].len() * slab[2].len(), slab[2].len(), 1];
        let [slow, middle, fast] =
            self.slow_to_fast().map(|axis| (0..slab[axis].len()).map(move |index| index * strides[axis]));
        let rows = slow.flat_map(move |i| middle.clone().map(move |j| i + j));
        rows.flat_map(move |row| fast.clone().map(move |k| row + k))
    }
}

pub(crate) fn size(region: &Region) -> usize {
    region.iter().map(Range::len).product()
}

/// The place of an index in C order over a region.
fn offset(region: &Region, index: [usize; 3]) -> usize {
    region.iter().zip(index).fold(0, |offset, (range, index)| offset * range.len() + index - range.start)
}

/// Fills in the values of a region, in C order.
type Reader<'a> = Box<dyn Fn(&Region, &mut [f64]) + 'a>;

/// A *share* is the part of a distributed array that one rank has: some regions of it, and a way to read them.
pub(crate) struct Share<'a> {
    /// Of the whole array.
    pub(crate) shape: [usize; 3],
    pub(crate) regions: Vec<Region>,
    /// For any part of one of those.
    read: Reader<'a>,
}

impl<'a> Share<'a> {
    pub(crate) fn new(shape: [usize; 3], regions: Vec<Region>, read: impl Fn(&Region, &mut [f64]) + 'a) -> Share<'a> {
        Share { shape, regions, read: Box::new(read) }
    }

    pub(crate) fn of_level(solver: &'a Solver, level: Level) -> Share<'a> {
        let read = move |region: &Region, values: &mut [f64]| solver.read(level, region, values);
        Share::new(solver.problem().points(), vec![solver.block()], read)
    }

    /// From a `value` at each index.
    pub(crate) fn of_function(shape: [usize; 3], regions: Vec<Region>, value: impl Fn([usize; 3]) -> f64 + 'a) -> Self {
        Share::new(shape, regions, move |region, values| {
            indices(region).zip(values).for_each(|(index, slot)| *slot = value(index))
        })
    }

    /// From values in C order over a solver's block.
    pub(crate) fn of_block(solver: &Solver, values: &'a [f64]) -> Share<'a> {
        let block = solver.block();
        Share::of_function(solver.problem().points(), vec![solver.block()], move |index| values[offset(&block, index)])
    }

    /// With one more layer along an axis, which repeats the first.
    pub(crate) fn wrapped(self, axis: usize) -> Share<'a> {
        let Share { mut shape, mut regions, read } = self;
        let (count, moved) = (shape[axis], move |region: &Region, start: usize| {
            let mut moved = region.clone();
            moved[axis] = start..start + 1;
            moved
        });
        let first_layers = regions.iter().filter(|region| region[axis].start == 0);
        regions.extend(Vec::from_iter(first_layers.map(|region| moved(region, count))));
        shape[axis] += 1;
        let read = move |region: &Region, values: &mut [f64]| match region[axis].start == count {
            true => read(&moved(region, 0), values),
            false => read(region, values),
        };
        Share::new(shape, regions, read)
    }

    /// Fills in the values of a part of one of its regions, in C order.
    pub(crate) fn read(&self, region: &Region, values: &mut [f64]) {
        (self.read)(region, values);
    }

    /// The slabs of a region, each with its values in C order.
    fn slabs(&self, order: Order, region: Region) -> impl Iterator<Item = (Region, Vec<f64>)> {
        order.slabs(region).into_iter().map(|slab| {
            let mut values = vec![0.0; size(&slab)];
            self.read(&slab, &mut values);
            (slab, values)
        })
    }

    /// The bytes of the whole array, as doubles.
    pub(crate) fn bytes(&self) -> u64 {
        self.shape.iter().product::<usize>() as u64 * 8
    }

    /// Shows `visit` this rank's runs of the array as little-endian doubles, each with its offset. Only the values
    /// that touch these `bytes` of the array are among them.
    pub(crate) fn visit_runs(&self, order: Order, bytes: Range<u64>, mut visit: impl FnMut(u64, &[u8])) {
        let boxes = order.boxes((bytes.start / 8) as usize..bytes.end.div_ceil(8) as usize, self.shape);
        let overlap = |a: &Region, b: &Region| {
            [0, 1, 2].map(|axis| a[axis].start.max(b[axis].start)..a[axis].end.min(b[axis].end))
        };
        let parts = boxes.iter().flat_map(|whole| self.regions.iter().map(|region| overlap(whole, region)));
        for (slab, values) in parts.filter(|part| size(part) > 0).flat_map(|part| self.slabs(order, part)) {
            let mut words = Vec::with_capacity(values.len());
            order.places(&slab).for_each(|place| words.push(values[place].to_le_bytes()));
            let mut rest = words.as_flattened();
            for run in order.runs(&slab, self.shape) {
                visit(8 * run.start as u64, rest.split_off(..8 * run.len()).expect("the runs cover the slab"));
            }
        }
    }

    /// The values on a lattice in C order, with zeros for those of other ranks. Each axis has a sorted list of indices.
    pub(crate) fn own_samples(&self, lattice: &[Vec<usize>; 3]) -> Vec<f64> {
        let within = |region: &Region| {
            [0, 1, 2].map(|axis| {
                let below = |end: usize| lattice[axis].partition_point(|&index| index < end);
                below(region[axis].start)..below(region[axis].end)
            })
        };
        let all = lattice.each_ref().map(|points| 0..points.len());
        let mut samples = vec![0.0; size(&all)];
        for part in self.regions.iter().map(within).filter(|part| size(part) > 0) {
            let hull = [0, 1, 2].map(|axis| lattice[axis][part[axis].start]..lattice[axis][part[axis].end - 1] + 1);
            for (slab, values) in self.slabs(Order::LastFastest, hull) {
                for place in indices(&within(&slab)) {
                    let index = [0, 1, 2].map(|axis| lattice[axis][place[axis]]);
                    samples[offset(&all, place)] = values[offset(&slab, index)];
                }
            }
        }
        samples
    }

    /// *Collective.* All of those values, on every rank.
    pub(crate) fn sample(&self, lattice: &[Vec<usize>; 3], comm: &Comm) -> Vec<f64> {
        let mut samples = self.own_samples(lattice);
        comm.all_reduce(&mut samples, Reduce::Sum);
        samples
    }
}

/// How an array lies in a file that is read.
pub(crate) struct Stored<F> {
    pub(crate) offset: u64,
    pub(crate) order: Order,
    /// The bytes of an element, and how to make a number of them.
    pub(crate) width: usize,
    pub(crate) decode: F,
}

impl<F: Fn(&[u8]) -> f64> Stored<F> {
    /// A region of an array of this shape, in C order.
    pub(crate) fn read(&self, mut file: &File, shape: [usize; 3], region: &Region) -> io::Result<Vec<f64>> {
        let Stored { offset, order, width, ref decode } = *self;
        let (mut bytes, mut values, mut places) = (Vec::new(), vec![0.0; size(region)], order.places(region));
        let short_runs = |run: Range<usize>| {
            run.clone().step_by(SLAB_POINTS).map(move |start| start..run.end.min(start + SLAB_POINTS))
        };
        let runs = Vec::from_iter(order.runs(region, shape).into_iter().flat_map(short_runs));
        let mut rest = &runs[..];
        while let Some(&Range { start, .. }) = rest.first() {
            let joins = |pair: &&[Range<usize>]| {
                width * (pair[1].start - pair[0].end) <= MAX_SKIPPED_BYTES && pair[1].end - start <= SLAB_POINTS
            };
            let together =
                rest.split_off(..1 + rest.windows(2).take_while(joins).count()).expect("they are among the rest");
            bytes.resize(width * (together[together.len() - 1].end - start), 0);
            file.seek(SeekFrom::Start(offset + (width * start) as u64)).and_then(|_| file.read_exact(&mut bytes))?;
            for run in together {
                let elements = bytes[width * (run.start - start)..width * (run.end - start)].chunks_exact(width);
                elements.zip(&mut places).for_each(|(bytes, place)| values[place] = decode(bytes));
            }
        }
        Ok(values)
    }
}

/// Sets this rank's part of an array of the solver, from the `values` of each slab in C order.
pub(crate) fn fill<E>(
    solver: &mut Solver,
    level: Level,
    order: Order,
    values: impl Fn(&Region) -> Result<Vec<f64>, E>,
) -> Result<(), E> {
    let slabs = order.slabs(solver.block());
    slabs.iter().try_for_each(|slab| values(slab).map(|values| solver.write(level, slab, &values)))
}

/// The same from a whole array, which lies in this `order`. A point takes the mean of the cells around it, if the array
/// has those.
pub(crate) fn load(solver: &mut Solver, level: Level, source: &dyn Source, order: Order) -> Result<(), String> {
    let problem = solver.problem().clone();
    let dimension = problem.grid.dimension();
    if source.shape()? == problem.points()[..dimension] {
        return fill(solver, level, order, |slab| source.read(slab));
    }
    fill(solver, level, order, |slab| {
        let lists = [0, 1, 2].map(|axis| Vec::from_iter(indices(slab).map(|index| index[axis] as f64)));
        let mut values = vec![0.0; lists[0].len()];
        problem.window(source, slab)?.gather(&lists.each_ref().map(Vec::as_slice)[..dimension], &mut values);
        Ok(values)
    })
}

/// *Collective.* A checksum of some arrays of the state that does not depend on how ranks share it: the
/// sum of a hash of each value with its place, when the arrays lie end to end in C order.
pub(crate) fn checksum(solver: &Solver, levels: &[Level]) -> u64 {
    // SplitMix64's finalizer. It is a bijection, so a change of any one value changes the sum.
    let hash = |place: u64, value: f64| {
        let word = value.to_bits().wrapping_add((place + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        word ^ (word >> 31)
    };
    let mut sum = 0_u64;
    for (number, &level) in (0..).zip(levels) {
        let share = Share::of_level(solver, level);
        let first = number * share.bytes() / 8;
        for (slab, values) in share.slabs(Order::LastFastest, solver.block()) {
            let places = Order::LastFastest.runs(&slab, solver.problem().points()).into_iter().flatten();
            let hashes = places.zip(values).map(|(place, value)| hash(first + place as u64, value));
            sum = hashes.fold(sum, u64::wrapping_add);
        }
    }
    solver.comm().wrapping_sum(sum)
}

/// *Collective.* A field's values on a lattice, in C order, on every rank. Each axis has a sorted
/// list of indices, which for a missing axis is `[0]`.
pub fn sample(solver: &Solver, field: usize, lattice: &[Vec<usize>; 3]) -> Vec<f64> {
    Share::of_level(solver, Level::Field(field)).sample(lattice, solver.comm())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_boxes_of_any_stretch_cover_it_in_order() {
        for (points, order) in [[3, 4, 5], [7, 1, 1], [2, 9, 1]]
            .into_iter()
            .flat_map(|own| [(own, Order::LastFastest), (own, Order::FirstFastest)])
        {
            let all: usize = points.iter().product();
            for stretch in (0..all).flat_map(|start| (start..=all).map(move |end| start..end)) {
                let boxes = order.boxes(stretch.clone(), points);
                assert!(boxes.len() <= 5 && boxes.iter().flat_map(|own| order.runs(own, points)).flatten().eq(stretch));
            }
        }
    }

    #[test]
    fn slabs_are_small_and_their_runs_cover_a_block_once() {
        for (points, block) in
            [([1_200_000, 1, 1], [5..1_100_000, 0..1, 0..1]), ([130, 90, 140], [3..129, 0..90, 20..140])]
        {
            for order in [Order::LastFastest, Order::FirstFastest] {
                let slabs = order.slabs(block.clone());
                assert!(slabs.len() > 1 && slabs.iter().all(|slab| size(slab) <= SLAB_POINTS));
                let mut covered: Vec<usize> =
                    slabs.iter().flat_map(|slab| order.runs(slab, points)).flatten().collect();
                covered.sort_unstable();
                assert_eq!(covered.len(), size(&block));
                assert!(covered.into_iter().eq(order.runs(&block, points).into_iter().flatten()));
            }
        }
    }
}
