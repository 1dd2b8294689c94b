//! Labelled pictures, as PNG and GIF. The font is built in, so a cluster's nodes need none.

mod chart;
mod image;
mod map;
mod sheet;

use std::ops::Range;

use plotters::prelude::*;

pub use self::chart::{Chart, Series};
pub(crate) use self::image::{Image, to_gif};
pub(crate) use self::sheet::{Frame, Sheet};

const FONT: &str = "sans-serif";

/// A short label that keeps enough digits to tell ticks `step` apart.
fn label(value: f64, step: f64) -> String {
    let digits = ((value.abs() / step).log10().ceil() + 2.0).clamp(2.0, 15.0) as usize;
    let rounded: f64 = format!("{value:.digits$e}").parse().unwrap_or(value);
    match rounded.abs() {
        size if size < 1e-9 * step => "0".into(),
        1e-3..1e5 => rounded.to_string(),
        _ => format!("{rounded:e}"),
    }
}

/// A range that holds the values, and is wide enough to be ticked.
fn extent(values: impl Iterator<Item = f64>) -> Range<f64> {
    const LARGEST: f64 = 1e300;
    let (low, high) = values.fold((LARGEST, -LARGEST), |(low, high), value| (value.min(low), value.max(high)));
    let (low, high) = if low > high { (0.0, 0.0) } else { (low.max(-LARGEST), high.min(LARGEST)) };
    let size = low.abs().max(high.abs());
    let pad = if high - low > (1e-9 * size).max(1.0 / LARGEST) { 0.0 } else { (0.1 * size).max(0.5) };
    low - pad..high + pad
}

/// How an axis is divided.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// Evenly, over the data.
    Linear,
    /// Evenly, from zero.
    FromZero,
    /// By ratios. Points that are not positive are left out.
    Log,
}

impl Scale {
    fn place(self, value: f64) -> f64 {
        if self == Scale::Log { value.log10() } else { value }
    }

    /// The range to draw, with ticks at round values.
    fn axis(self, places: impl Iterator<Item = f64>) -> (Range<f64>, Vec<f64>) {
        let range = extent(places.chain((self == Scale::FromZero).then_some(0.0)));
        let pad = 0.05 * (range.end - range.start);
        let range = range.start - if self == Scale::FromZero { 0.0 } else { pad }..range.end + pad;
        if self != Scale::Log {
            return (range.clone(), plotters::coord::types::RangedCoordf64::from(range).key_points(10_usize));
        }
        let decades = range.end - range.start;
        let factors: &[f64] = match decades {
            ..0.9 => &[1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0],
            ..3.5 => &[1.0, 2.0, 5.0],
            _ => &[1.0],
        };
        let powers = (range.start.floor() as i32..=range.end as i32).step_by(1 + decades as usize / 14);
        let ticks = powers.flat_map(|power| factors.iter().map(move |factor| f64::from(power) + factor.log10()));
        (range.clone(), ticks.filter(|tick| range.contains(tick)).collect())
    }

    fn label(self, place: f64, range: &Range<f64>) -> String {
        let value = 10_f64.powf(place);
        if self == Scale::Log { label(value, value) } else { label(place, (range.end - range.start) / 10.0) }
    }
}
