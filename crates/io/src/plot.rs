//! Labelled pictures as PNG. The font is built in, so a cluster's nodes need none.

use std::error::Error;
use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;

const FONT: &str = "sans-serif";
const SIZE: (u32, u32) = (900, 620);

/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

type Canvas<'a> = DrawingArea<BitMapBackend<'a>, Shift>;
type Drawn<T = ()> = Result<T, Box<dyn Error>>;

fn to_png(size: (u32, u32), draw: impl FnOnce(&Canvas<'_>) -> Drawn) -> Result<Vec<u8>, String> {
    let render = || -> Drawn<Vec<u8>> {
        plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
            .map_err(|_| "the font is damaged")?;
        let mut pixels = vec![255; 3 * (size.0 * size.1) as usize];
        draw(&BitMapBackend::with_buffer(&mut pixels, size).into_drawing_area())?;
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, size.0, size.1);
        encoder.set_color(png::ColorType::Rgb);
        encoder.write_header()?.write_image_data(&pixels)?;
        Ok(bytes)
    };
    render().map_err(|error| format!("cannot draw a plot: {error}"))
}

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

/// One line of a chart.
#[derive(Clone, Debug)]
pub struct Series {
    /// Its entry in the legend, unless empty.
    pub name: String,
    /// Its points, as x and y.
    pub points: Vec<(f64, f64)>,
}

/// A line chart.
#[derive(Clone, Debug)]
pub struct Chart {
    /// What it shows.
    pub title: String,
    /// The horizontal axis's label and scale.
    pub x: (String, Scale),
    /// The vertical axis's label and scale.
    pub y: (String, Scale),
    /// The lines.
    pub series: Vec<Series>,
}

impl Chart {
    /// The chart as a PNG file's bytes.
    pub fn to_png(&self) -> Result<Vec<u8>, String> {
        const MOST_MARKERS: usize = 40;
        const LEGEND_WIDTH: u32 = 290;
        let (x_scale, y_scale) = (self.x.1, self.y.1);
        let placed = |series: &Series| {
            let places = series.points.iter().map(|&(x, y)| (x_scale.place(x), y_scale.place(y)));
            places.filter(|(x, y)| x.is_finite() && y.is_finite()).collect::<Vec<_>>()
        };
        let lines: Vec<_> = self.series.iter().map(placed).collect();
        let (x_range, x_ticks) = x_scale.axis(lines.iter().flatten().map(|point| point.0));
        let (y_range, y_ticks) = y_scale.axis(lines.iter().flatten().map(|point| point.1));
        let has_legend = self.series.iter().any(|series| !series.name.is_empty());
        to_png((SIZE.0 + LEGEND_WIDTH * u32::from(has_legend), SIZE.1), |canvas| {
            let (plot, legend) = canvas.titled(&self.title, (FONT, 24))?.split_horizontally(SIZE.0);
            let mut builder = ChartBuilder::on(&plot);
            builder.margin(18).x_label_area_size(52).y_label_area_size(92);
            let (across, up) = (Ticked(x_range.clone(), x_ticks), Ticked(y_range.clone(), y_ticks));
            let mut chart = builder.build_cartesian_2d(across, up)?;
            chart
                .configure_mesh()
                .light_line_style(TRANSPARENT)
                .label_style((FONT, 17))
                .axis_desc_style((FONT, 19))
                .x_desc(&self.x.0)
                .y_desc(&self.y.0)
                .x_label_formatter(&|&x| x_scale.label(x, &x_range))
                .y_label_formatter(&|&y| y_scale.label(y, &y_range))
                .draw()?;
            for (index, (series, line)) in self.series.iter().zip(lines).enumerate() {
                let colour = COLOURS[index % COLOURS.len()];
                let marker = if index < COLOURS.len() { colour.filled() } else { colour.stroke_width(1) };
                let markers = line.iter().filter(|_| line.len() <= MOST_MARKERS);
                chart.draw_series(markers.map(|&point| Circle::new(point, 5, marker)))?;
                chart.draw_series(LineSeries::new(line, colour.stroke_width(2)))?;
                let height = 34 + 28 * index as i32;
                if has_legend {
                    legend.draw(&Circle::new((10, height), 6, marker))?;
                    legend.draw(&Text::new(series.name.as_str(), (26, height - 8), (FONT, 17)))?;
                }
            }
            Ok(())
        })
    }
}

/// An even axis with these ticks.
struct Ticked(Range<f64>, Vec<f64>);

impl Ranged for Ticked {
    type FormatOption = plotters::coord::ranged1d::DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        first
            + (f64::from(last - first) * ((value - self.0.start) / (self.0.end - self.0.start)).clamp(0.0, 1.0)).round()
                as i32
    }

    fn key_points<Hint: plotters::coord::ranged1d::KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        self.1.clone()
    }

    fn range(&self) -> Range<f64> {
        self.0.clone()
    }
}

/// A colour map of values on a lattice over x and y, with y fastest.
pub(crate) struct Map {
    pub(crate) title: String,
    pub(crate) ranges: [Range<f64>; 2],
    pub(crate) counts: [usize; 2],
    pub(crate) values: Vec<f64>,
}

impl Map {
    /// The pixels along the longer side.
    pub(crate) const PIXELS: usize = 640;

    pub(crate) fn to_png(&self) -> Result<Vec<u8>, String> {
        let [width, height] = self.ranges.clone().map(|range| range.end - range.start);
        // True to scale, unless that would leave a sliver.
        let side = |own: f64, other: f64| (Map::PIXELS as f64 * (own / other).clamp(0.4, 1.0)) as u32;
        let (across, up, levels) = (side(width, height), side(height, width), extent(self.values.iter().copied()));
        let colour = |share: f64| ViridisRGB::get_color(share.clamp(0.0, 1.0));
        to_png((across + 240, up + 105), |canvas| {
            let (map, bar) = canvas.titled(&self.title, (FONT, 24))?.split_horizontally(across + 110);
            let [x, y] = self.ranges.clone().map(|range| extent([range.start, range.end].into_iter()));
            let mut builder = ChartBuilder::on(&map);
            let mut chart = builder
                .margin(15)
                .x_label_area_size(45)
                .y_label_area_size(80)
                .build_cartesian_2d(x.clone(), y.clone())?;
            chart
                .configure_mesh()
                .disable_mesh()
                .label_style((FONT, 16))
                .x_labels(across as usize / 80)
                .x_desc("x")
                .y_desc("y")
                .x_label_formatter(&|&place| Scale::Linear.label(place, &x))
                .y_label_formatter(&|&place| Scale::Linear.label(place, &y))
                .draw()?;
            paint(&chart.plotting_area().strip_coord_spec(), |x, y| {
                let [i, j] =
                    [(x, self.counts[0]), (y, self.counts[1])].map(|(share, count)| (share * count as f64) as usize);
                colour((self.values[i * self.counts[1] + j] - levels.start) / (levels.end - levels.start))
            })?;

            let mut builder = ChartBuilder::on(&bar);
            builder.margin(15).margin_left(5).margin_bottom(60).right_y_label_area_size(90);
            let mut chart = builder.build_cartesian_2d(0.0..1.0, levels.clone())?;
            let level_label = |&level: &f64| Scale::Linear.label(level, &levels);
            chart.configure_mesh().disable_mesh().label_style((FONT, 16)).y_label_formatter(&level_label).draw()?;
            paint(&chart.plotting_area().strip_coord_spec(), |_, y| colour(y))
        })
    }
}

/// Colours each pixel by its place, from 0 to 1 rightward and upward.
fn paint(area: &Canvas<'_>, colour: impl Fn(f64, f64) -> RGBColor) -> Drawn {
    let (width, height) = area.dim_in_pixel();
    let share = |pixel: u32, pixels: u32| (f64::from(pixel) + 0.5) / f64::from(pixels);
    for (x, y) in (0..width).flat_map(|x| (0..height).map(move |y| (x, y))) {
        area.draw_pixel((x as i32, y as i32), &colour(share(x, width), 1.0 - share(y, height)))?;
    }
    Ok(())
}
