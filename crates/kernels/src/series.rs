//! Convolutions of convolutions, a band of lines at a time, so that the powers between stay in cache.

use fearless_simd::prelude::*;

use crate::prefetch::{ROW_PREFETCH, prefetch};
use crate::vector::{chunks, chunks_mut, load};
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
    /// They fill so many runs of memory, of this many values each.
    runs: usize,
    run: usize,
}

impl Lines {
    /// Writes `base` plus the weighted results of the powers to `out`. All but the last power need an
    /// array of `scratch` as large as the tile, of which they touch one band.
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
            let (mut input, out) = (&operand[band.start..], &mut out[band.start..]);
            let mut base = if let Base::Array(base) = base { Base::Array(&base[band.start..]) } else { base };
            for (power, result) in inner.iter().zip(&mut *scratch) {
                let surroundings = power.surroundings.skip(band.first_line);
                lines.convolve(kernel, power.mix, input, surroundings, Base::Zero, result);
                input = result;
                if power.weight != 0.0 {
                    self.add_band(&band, base, power.weight, input, out);
                    base = Base::Output;
                }
            }
            lines.convolve(kernel, last_mix, input, last.surroundings.skip(band.first_line), base, out);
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
                Band { start: first, first_line: first, lines: count, runs: length, run: count }
            } else {
                Band {
                    start: first * block,
                    first_line: first * stride,
                    lines: count * stride,
                    runs: 1,
                    run: count * block,
                }
            }
        })
    }

    /// `out = base + weight · values` on a band.
    fn add_band(&self, band: &Band, base: Base<'_>, weight: f64, values: &[f64], out: &mut [f64]) {
        let (values, out) = (chunks(values), chunks_mut(out));
        let run = band.run / LANES;
        // Short runs are followed by the next band's, and a long one by more of itself.
        let ahead = (run as isize).min(ROW_PREFETCH);
        crate::vectorized!(self.isa, simd => for start in (0..band.runs).map(|run| run * self.stride / LANES) {
            let pairs = out[start..start + run].iter_mut().zip(&values[start..]);
            match base {
                Base::Zero => for (out, value) in pairs {
                    prefetch(out, ahead);
                    (load(simd, value) * weight).store_array(out);
                },
                Base::Array(base) => for ((out, value), base) in pairs.zip(&chunks(base)[start..]) {
                    prefetch(out, ahead);
                    load(simd, value).mul_add(weight, load(simd, base)).store_array(out);
                },
                Base::Output => for (out, value) in pairs {
                    prefetch(out, ahead);
                    load(simd, value).mul_add(weight, load(simd, out)).store_array(out);
                },
            }
        })
    }
}
