//! Moving a field between the ranks and one file, a slab at a time.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use convolt_comm::{Reduce, SharedFile};
use convolt_solver::{Level, Region, Solver};

/// The most points that are in hand at once, beside the solver's own.
const SLAB_POINTS: usize = 1 << 19;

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

    /// For each point of a slab in the file's order, its place in C order.
    fn places(self, slab: &Region) -> impl Iterator<Item = usize> {
        let strides = [slab[1].len() * slab[2].len(), slab[2].len(), 1];
        let [slow, middle, fast] =
            self.slow_to_fast().map(|axis| (0..slab[axis].len()).map(move |index| index * strides[axis]));
        let rows = slow.flat_map(move |i| middle.clone().map(move |j| i + j));
        rows.flat_map(move |row| fast.clone().map(move |k| row + k))
    }
}

fn size(region: &Region) -> usize {
    region.iter().map(Range::len).product()
}

/// This rank's slabs within a region, each with its values in C order.
fn slabs_of(solver: &Solver, level: Level, order: Order, region: Region) -> impl Iterator<Item = (Region, Vec<f64>)> {
    order.slabs(region).into_iter().map(move |slab| {
        let mut values = vec![0.0; size(&slab)];
        solver.read(level, &slab, &mut values);
        (slab, values)
    })
}

/// The bytes of a whole array of doubles.
pub(crate) fn bytes(solver: &Solver) -> u64 {
    solver.problem().points().iter().product::<usize>() as u64 * 8
}

/// Writes this rank's part of an array of little-endian doubles that starts at `offset`.
pub(crate) fn write(
    solver: &Solver,
    level: Level,
    order: Order,
    file: &mut dyn SharedFile,
    offset: u64,
) -> io::Result<()> {
    for (slab, values) in slabs_of(solver, level, order, solver.block()) {
        let mut words = Vec::with_capacity(values.len());
        order.places(&slab).for_each(|place| words.push(values[place].to_le_bytes()));
        let mut rest = words.as_flattened();
        for run in order.runs(&slab, solver.problem().points()) {
            let own = rest.split_off(..8 * run.len()).expect("the runs cover the slab");
            file.write_at(offset + 8 * run.start as u64, own)?;
        }
    }
    Ok(())
}

/// How an array lies in a file that is read.
pub(crate) struct Stored<F> {
    pub(crate) offset: u64,
    pub(crate) order: Order,
    /// The bytes of an element, and how to make a number of them.
    pub(crate) width: usize,
    pub(crate) decode: F,
}

/// Reads this rank's part of an array into the solver.
pub(crate) fn read(
    solver: &mut Solver,
    level: Level,
    mut file: &File,
    stored: &Stored<impl Fn(&[u8]) -> f64>,
) -> io::Result<()> {
    let Stored { offset, order, width, ref decode } = *stored;
    for slab in order.slabs(solver.block()) {
        let (mut bytes, mut values) = (Vec::new(), vec![0.0; size(&slab)]);
        for run in order.runs(&slab, solver.problem().points()) {
            let filled = bytes.len();
            bytes.resize(filled + width * run.len(), 0);
            file.seek(SeekFrom::Start(offset + (width * run.start) as u64))?;
            file.read_exact(&mut bytes[filled..])?;
        }
        order.places(&slab).zip(bytes.chunks_exact(width)).for_each(|(place, bytes)| values[place] = decode(bytes));
        solver.write(level, &slab, &values);
    }
    Ok(())
}

/// *Collective.* A checksum of the whole state that does not depend on how ranks share it: the
/// sum of a hash of each value with its place, when the arrays lie end to end in C order.
pub(crate) fn checksum(solver: &Solver) -> u64 {
    // SplitMix64's finalizer. It is a bijection, so a change of any one value changes the sum.
    let hash = |place: u64, value: f64| {
        let word = value.to_bits().wrapping_add((place + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        word ^ (word >> 31)
    };
    let mut sum = 0_u64;
    for (number, level) in (0..).zip(solver.levels()) {
        let first = number * bytes(solver) / 8;
        for (slab, values) in slabs_of(solver, level, Order::LastFastest, solver.block()) {
            let places = Order::LastFastest.runs(&slab, solver.problem().points()).into_iter().flatten();
            sum =
                places.zip(values).fold(sum, |sum, (place, value)| sum.wrapping_add(hash(first + place as u64, value)));
        }
    }
    let all = solver.comm().all_gather(&sum.to_le_bytes()).concat();
    all.as_chunks().0.iter().fold(0, |sum, &word| sum.wrapping_add(u64::from_le_bytes(word)))
}

/// *Collective.* A field's values on a lattice, in C order, on every rank. Each axis has a sorted
/// list of indices, which for a missing axis is `[0]`.
pub fn sample(solver: &Solver, field: usize, lattice: &[Vec<usize>; 3]) -> Vec<f64> {
    let within = |axis: usize, range: &Range<usize>| {
        let below = |end: usize| lattice[axis].partition_point(|&index| index < end);
        below(range.start)..below(range.end)
    };
    let block = solver.block();
    let hull = [0, 1, 2].map(|axis| {
        let own = &lattice[axis][within(axis, &block[axis])];
        own.first().zip(own.last()).map_or(0..0, |(&first, &last)| first..last + 1)
    });
    let mut samples = vec![0.0; lattice.iter().map(Vec::len).product()];
    for (slab, values) in slabs_of(solver, Level::Field(field), Order::LastFastest, hull) {
        let [is, js, ks] = [0, 1, 2].map(|axis| within(axis, &slab[axis]));
        for (i, j) in is.flat_map(|i| js.clone().map(move |j| (i, j))) {
            let row = (lattice[0][i] - slab[0].start) * slab[1].len() + lattice[1][j] - slab[1].start;
            for k in ks.clone() {
                samples[(i * lattice[1].len() + j) * lattice[2].len() + k] =
                    values[row * slab[2].len() + lattice[2][k] - slab[2].start];
            }
        }
    }
    solver.comm().all_reduce(&mut samples, Reduce::Sum);
    samples
}

#[cfg(test)]
mod tests {
    use super::*;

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
