//! Convolutions of convolutions, a band of lines at a time, so that the powers between stay in cache.

use smallvec::SmallVec;

use crate::{Base, Kernel, LANES, Lines, Mix, Surroundings};

/// Values to aim for in a band.
const BAND: usize = 4096;

/// One convolution of a series. Its operand is the result of the one before.
#[derive(Clone, Copy, Debug)]
pub struct Power<'a> {
    /// What it makes of its operand.
    pub mix: Mix<f64>,
    /// Those of its operand.
    pub surroundings: Surroundings<'a>,
    /// The weight of its result in the sum.
    pub weight: f64,
}

/// Consecutive lines, as a tile of their own with the same strides.
struct Band {
    /// Where they start in the tile, and in a face.
    start: usize,
    first_line: usize,
    lines: usize,
}

impl Lines {
    /// Writes `base` plus the weighted results of the powers to `out`. All but the last power need an
    /// array of `scratch` as large as the tile, of which they touch one band. Those with a weight count
    /// among the arrays of the base.
    pub fn convolve_series(
        &self,
        kernel: &Kernel,
        powers: &[Power<'_>],
        operand: &[f64],
        base: Base<'_>,
        scratch: &mut [&mut [f64]],
        out: &mut [f64],
    ) {
        let (last, inner) = powers.split_last().expect("a series has a power");
        let last_mix = last.mix.scaled(last.weight);
        if inner.is_empty() {
            return self.convolve(kernel, last_mix, operand, last.surroundings, base, out);
        }
        for band in self.bands() {
            let lines = Lines { count: band.lines, ..*self };
            let mut input = &operand[band.start..];
            let mut arrays: SmallVec<[_; 3]> =
                base.arrays.iter().map(|&(weight, array)| (weight, &array[band.start..])).collect();
            for (power, result) in inner.iter().zip(&mut *scratch) {
                lines.convolve(kernel, power.mix, input, power.surroundings.skip(band.first_line), Base::ZERO, result);
                input = result;
                arrays.extend((power.weight != 0.0).then_some((power.weight, input)));
            }
            let (surroundings, base) = (last.surroundings.skip(band.first_line), Base { arrays: &arrays, ..base });
            lines.convolve(kernel, last_mix, input, surroundings, base, &mut out[band.start..]);
        }
    }

    fn bands(&self) -> impl Iterator<Item = Band> {
        let (blocks, stride, length) = (self.blocks, self.stride, self.length);
        let block = self.shape.values() / blocks;
        let cuts_blocks = blocks == 1 && !self.are_rows();
        let (all, size) =
            if cuts_blocks { (stride, (BAND / length).next_multiple_of(LANES)) } else { (blocks, BAND / block) };
        let size = size.max(if cuts_blocks { LANES } else { 1 });
        (0..all).step_by(size).map(move |first| {
            let count = size.min(all - first);
            if cuts_blocks {
                Band { start: first, first_line: first, lines: count }
            } else {
                Band { start: first * block, first_line: first * stride, lines: count * stride }
            }
        })
    }
}
