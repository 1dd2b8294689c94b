//! A function of position with its means in the cells where it is rough.
//!
//! A function that only jumps keeps its point values in all cells that no jump cuts. One with a narrow peak takes its mean
//! in every cell, since a mix of means and point values would not add up to its integral.

use std::sync::OnceLock;

use convolt_expr::{Binary, Expr, Outermost, Tape, Unary, Variable};
use convolt_kernels::{Axis, Side};

use super::quadrature::{Cuboid, Feature, Integrand, Kind};
use crate::problem::{Grid, Problem};

/// A peak is narrow if it covers this share of its range within one cell. For a Gaussian that is at σ = 0.55Δx, below which
/// the sum of its point values is over 0.5% off.
const NARROW: f64 = 0.75;

/// A search looks at so many boxes at most. Few are needed, unless interval arithmetic has no grip on the formula.
const MAX_BOXES: usize = 1 << 14;

/// Places lie at the points and on the faces, so their indices count half cells. A block has about so many.
const PLACES_PER_BLOCK: usize = 1 << 12;

/// The first and the last place along each axis.
type Places = [[usize; 2]; 3];

#[derive(Clone)]
pub(crate) struct Cells {
    grid: Grid,
    periodic: [bool; 3],
}

impl Cells {
    pub(crate) fn of(problem: &Problem) -> Cells {
        Cells { grid: problem.grid.clone(), periodic: Axis::ALL.map(|axis| problem.is_periodic(axis)) }
    }

    fn last_place(&self, axis: Axis) -> usize {
        self.grid.cells.get(axis as usize).map_or(0, |cells| 2 * cells)
    }

    /// The box that the cells around some places cover. On a periodic axis, the first point's cell reaches both ends.
    fn cuboid(&self, places: &Places) -> Cuboid {
        Axis::ALL.map(|axis| match (places[axis], self.last_place(axis)) {
            (_, 0) => [0.0; 2],
            ([first, end], last) => [first.saturating_sub(1), (end + 1).min(last)]
                .map(|place| self.grid.position_at(axis, place as f64 / 2.0)),
        })
    }

    fn pieces(&self, place: [usize; 3]) -> [Vec<[f64; 2]>; 3] {
        Axis::ALL.map(|axis| {
            let around = |index: usize| self.cuboid(&[[index; 2]; 3])[axis];
            let last = self.last_place(axis);
            if self.periodic[axis] && last > 0 && place[axis].is_multiple_of(last) {
                vec![around(0), around(last)]
            } else {
                vec![around(place[axis])]
            }
        })
    }

    /// Whether some place of the grid passes a `test`. The grid is halved along the axes that a formula depends on, and only
    /// halves that `may_pass` are looked into.
    fn any_place(&self, formula: &Expr, may_pass: impl Fn(&Cuboid) -> bool, test: impl Fn([usize; 3]) -> bool) -> bool {
        let whole = Axis::ALL
            .map(|axis| [0, if formula.depends_on(Variable::Position(axis)) { self.last_place(axis) } else { 0 }]);
        let (mut open, mut boxes) = (vec![whole], 0..MAX_BOXES);
        while let Some((places, _)) = open.pop().zip(boxes.next()) {
            if !may_pass(&self.cuboid(&places)) {
                continue;
            }
            let axis = Axis::ALL.into_iter().max_by_key(|&axis| places[axis][1] - places[axis][0]).unwrap_or(Axis::X);
            let [first, last] = places[axis];
            if first == last {
                if test(places.map(|[place, _]| place)) {
                    return true;
                }
                continue;
            }
            let mut halves = [places; 2];
            (halves[0][axis][1], halves[1][axis][0]) = (first.midpoint(last), first.midpoint(last) + 1);
            open.extend(halves);
        }
        false
    }

    /// The parts of a function of position that are narrower than a cell somewhere.
    fn peaks(&self, function: &Expr) -> Vec<Feature> {
        let whole = self.cuboid(&Axis::ALL.map(|axis| [0, self.last_place(axis)]));
        let narrow = |part: &Expr| {
            // An exponential that decays behind an interface overflows before it, where it is not used.
            let overflows =
                matches!(part.outermost(), Outermost::Other) && Feature::step(part).variation(&whole).is_infinite();
            let part = &if overflows { part.combine(Binary::Min, 1.0) } else { part.clone() };
            let (feature, steps) =
                (Feature::step(part), Vec::from_iter(part.steps_in_space().iter().map(Feature::step)));
            let range = Some(feature.variation(&whole)).filter(|range| range.is_normal())?;
            let is_smooth =
                |place: [usize; 3]| !steps.iter().any(|step| step.is_within(&self.cuboid(&place.map(|own| [own; 2]))));
            self.any_place(part, |cuboid| feature.variation(cuboid) > NARROW * range, is_smooth)
                .then(|| Feature::peak(part, range))
        };
        function.possible_peaks().iter().filter_map(narrow).collect()
    }

    /// Whether a function of position may jump, or has a narrow peak.
    pub(crate) fn is_rough(&self, function: &Expr) -> bool {
        !function.steps_in_space().is_empty() || !self.peaks(function).is_empty()
    }

    /// Whether a function of position does jump, and is not just put together from pieces that meet.
    pub(crate) fn jumps(&self, function: &Expr) -> bool {
        let steps = Vec::from_iter(function.steps_in_space().iter().map(Feature::step));
        let integrand = self.integrand(function, None, Kind::Arithmetic, steps);
        let is_cut = |cuboid: &Cuboid| integrand.features.iter().any(|step| step.is_within(cuboid));
        self.any_place(function, is_cut, |place| integrand.mean(&self.pieces(place)).is_some())
    }

    /// Whether a step or a peak of a formula lies between the points somewhere. Its mean over a cell then lies outside the range of
    /// its values at the points around.
    pub(crate) fn hides_feature(&self, formula: &Expr) -> bool {
        let peaks = formula.possible_peaks().into_iter().filter(Expr::is_function_of_position);
        // Two steps that are each in plain sight can have a layer between them that is not.
        let mut steps = formula.steps_in_space();
        formula.rewrite(&mut |part| {
            let is_whole = part.is_function_of_position();
            steps.extend((is_whole && part.steps_in_space().len() > 1).then(|| part.clone()));
            is_whole.then(|| part.clone())
        });
        let mut parts = steps.into_iter().chain(peaks.filter(|part| !self.peaks(part).is_empty()));
        parts.any(|part| {
            let mut features = self.peaks(&part);
            features.extend(part.steps_in_space().iter().map(Feature::step));
            let (integrand, whole) = (self.integrand(&part, None, Kind::Arithmetic, features), Feature::step(&part));
            let range = whole.variation(&self.cuboid(&Axis::ALL.map(|axis| [0, self.last_place(axis)])));
            let hides = |place: [usize; 3]| {
                let around = (0..27).map(|number: usize| {
                    integrand.at(&Axis::ALL.map(|axis| {
                        let (index, last) =
                            (place[axis] / 2 + number / 3_usize.pow(axis as u32) % 3, self.last_place(axis) / 2);
                        [if last == 0 {
                            0.0
                        } else {
                            self.grid.position_at(axis, index.saturating_sub(1).min(last) as f64)
                        }; 2]
                    }))
                });
                let [least, most] =
                    around.fold([f64::MAX, f64::MIN], |[least, most], value| [least.min(value), most.max(value)]);
                let is_outside = |mean: f64| (mean - mean.clamp(least, most)).abs() > most - least;
                most - least < NARROW * range && integrand.mean(&self.pieces(place)).is_some_and(is_outside)
            };
            self.any_place(&part, |cuboid| whole.variation(cuboid) > NARROW * range, hides)
        })
    }

    fn integrand(&self, function: &Expr, weight: Option<&Expr>, kind: Kind, mut features: Vec<Feature>) -> Integrand {
        features.extend(weight.iter().flat_map(|weight| weight.steps_in_space()).map(|step| Feature::step(&step)));
        let varies = |axis: &Axis| {
            [Some(function), weight].iter().flatten().any(|own| own.depends_on(Variable::Position(*axis)))
        };
        let (coordinates, axes) = (self.grid.coordinates, self.grid.axes().filter(varies).collect());
        Integrand { formula: Tape::new(function), weight: weight.map(Tape::new), kind, features, coordinates, axes }
    }

    /// A function of position with its mean of this `kind` where it jumps, and everywhere if it is narrow and `takes_peaks`.
    /// Each mean is found when it is first asked for, and then kept.
    pub(crate) fn averaged(&self, function: &Expr, (kind, weight): (Kind, Option<&Expr>), takes_peaks: bool) -> Expr {
        let mut features = if takes_peaks { self.peaks(function) } else { Vec::new() };
        if features.is_empty() && !self.jumps(function) && !self.may_have_missed_jump(function) {
            return function.clone();
        }
        features.extend(function.steps_in_space().iter().map(Feature::step));
        self.amended(function, self.integrand(function, weight, kind, features))
    }

    /// The step functions at which the slope of a function of position may jump. One marks each periodic seam that is not smooth.
    pub(super) fn kinks(&self, function: &Expr) -> Vec<Expr> {
        let mut kinks = Vec::new();
        for axis in self.grid.axes() {
            let slope = function.derivative(Variable::Position(axis));
            kinks.extend(slope.steps_in_space());
            if self.periodic[axis]
                && function.is_function_of_position()
                && self.breaks_at_seam([function, &slope], axis)
            {
                kinks.push(Expr::position(axis).combine(Binary::Less, self.grid.position_at(axis, 0.25)));
            }
        }
        kinks
    }

    /// Whether a function, or its slope, differs between the ends of an axis on some of a few lines.
    fn breaks_at_seam(&self, [function, slope]: [&Expr; 2], axis: Axis) -> bool {
        let tapes = [function.clone(), slope * self.grid.length(axis)].each_ref().map(Tape::new);
        let (mut gap, mut size) = (0.0_f64, 0.0_f64);
        for (tape, line) in tapes.iter().flat_map(|tape| (1..=16).map(move |line| (tape, f64::from(line)))) {
            let [lower, upper, inside] = [0.0, 1.0, (0.618 * line).fract()].map(|along| {
                tape.value(|variable| {
                    let Variable::Position(own) = variable else { return 0.0 };
                    let share = if own == axis { along } else { (line * [0.382, 0.755, 0.57][own]).fract() };
                    self.grid.end(own, Side::Lower) + share * self.grid.length(own)
                })
            });
            (gap, size) = (gap.max((upper - lower).abs()), size.max(inside.abs()));
        }
        gap > f64::EPSILON.sqrt() * size
    }

    /// A function's mean over each face that is `normal` to an axis. It is given for the faces on which the function is `smooth`.
    pub(super) fn over_faces(&self, function: &Expr, smooth: Expr, normal: Axis) -> Expr {
        let mut features = self.peaks(function);
        features.extend(function.steps_in_space().iter().chain(&self.kinks(function)).map(Feature::step));
        features.retain(|feature| self.grid.axes().any(|axis| axis != normal && feature.depends_on(axis)));
        match features.is_empty() {
            true => smooth,
            false => self.amended(&smooth, self.integrand(function, None, Kind::OverFace(normal), features)),
        }
    }

    /// A formula of position, with the means of an integrand wherever that has some.
    fn amended(&self, function: &Expr, integrand: Integrand) -> Expr {
        let place = |&axis: &Axis| (self.grid.index_of(axis, &Expr::position(axis)) * 2.0 + 0.5).apply(Unary::Floor);
        let places = Vec::from_iter(integrand.axes.iter().map(place));
        let means = Means::new(self.clone(), integrand);
        function.amended(&places, move |arguments| means.at(&arguments[1..]).unwrap_or(arguments[0]))
    }

    /// Whether the search for a jump may have given up too soon, as it can along a curve where two pieces meet.
    fn may_have_missed_jump(&self, function: &Expr) -> bool {
        function.steps_in_space().len() > 1 && self.grid.dimension() > 1
    }
}

type Block = Box<[OnceLock<Option<f64>>]>;

/// The means of one function, in blocks of places. A block that no jump cuts holds nothing.
struct Means {
    cells: Cells,
    integrand: Integrand,
    /// The places along each axis of a block.
    side: usize,
    blocks: Vec<OnceLock<Option<Block>>>,
}

impl Means {
    fn new(cells: Cells, integrand: Integrand) -> Means {
        let side = 1 << (PLACES_PER_BLOCK.ilog2() as usize / integrand.axes.len());
        let count = integrand.axes.iter().map(|&axis| cells.last_place(axis) / side + 1).product();
        Means { cells, integrand, side, blocks: (0..count).map(|_| OnceLock::new()).collect() }
    }

    /// From the place along each of the integrand's axes.
    fn at(&self, indices: &[f64]) -> Option<f64> {
        let (mut place, mut block, mut within) = ([0; 3], 0, 0);
        for (&axis, &index) in self.integrand.axes.iter().zip(indices) {
            place[axis] = (index as usize).min(self.cells.last_place(axis));
            block = block * (self.cells.last_place(axis) / self.side + 1) + place[axis] / self.side;
            within = within * self.side + place[axis] % self.side;
        }
        let block = self.blocks[block].get_or_init(|| {
            let first = place.map(|own| own / self.side * self.side);
            let mut cuboid = self.cells.cuboid(&first.map(|first| [first.saturating_sub(1), first + self.side]));
            for axis in self.cells.grid.axes().filter(|&axis| self.cells.periodic[axis] && first[axis] == 0) {
                cuboid[axis][Side::Upper] = self.cells.grid.end(axis, Side::Upper);
            }
            let is_rough = self.integrand.features.iter().any(|own| own.is_peak() || own.is_within(&cuboid));
            is_rough.then(|| (0..self.side.pow(self.integrand.axes.len() as u32)).map(|_| OnceLock::new()).collect())
        });
        *block.as_ref()?[within].get_or_init(|| match self.integrand.kind {
            Kind::UpToJumps(axis) => self.up_to_jumps(place, axis),
            Kind::OverFace(axis) => {
                let mut pieces = self.cells.pieces(place);
                pieces[axis] = vec![[self.cells.grid.position_at(axis, place[axis] as f64 / 2.0); 2]];
                self.integrand.mean(&pieces)
            }
            _ => self.integrand.mean(&self.cells.pieces(place)),
        })
    }

    fn up_to_jumps(&self, place: [usize; 3], axis: Axis) -> Option<f64> {
        let (Means { cells, integrand, .. }, last) = (self, self.cells.last_place(axis));
        let position = |axis: Axis, place: usize| {
            if cells.last_place(axis) > 0 { cells.grid.position_at(axis, place as f64 / 2.0) } else { 0.0 }
        };
        let (point, cell) = (Axis::ALL.map(|axis| [position(axis, place[axis]); 2]), cells.pieces(place));
        let mut pieces = point.map(|own| vec![own]);
        pieces[axis].clone_from(&cell[axis]);
        let jump_above = |place: usize| {
            let mut edge = point;
            edge[axis] = [place, place + 2].map(|place| position(axis, place));
            integrand.jump_between(edge, axis)
        };
        let inside = place[axis].is_multiple_of(2) && (2..last).contains(&place[axis]);
        // A layer that holds just one point could leave it next to no cell, and the steps would shrink with that.
        let is_alone =
            |place: usize| place == 0 || place == last || jump_above(place - 2).and(jump_above(place)).is_some();
        let mut is_moved = false;
        for (end, neighbour) in
            [place[axis].saturating_sub(2), place[axis] + 2].into_iter().enumerate().filter(|_| inside)
        {
            if let Some(jump) =
                jump_above(neighbour.min(place[axis])).filter(|_| !is_alone(place[axis]) && !is_alone(neighbour))
            {
                (pieces[axis][0][end], is_moved) = (jump, true);
            }
        }
        let width = |pieces: &[[f64; 2]]| pieces.iter().map(|[from, to]| to - from).sum::<f64>();
        let mean = integrand.mean(&pieces).or_else(|| is_moved.then(|| integrand.at(&point)))?;
        Some(mean * width(&cell[axis]) / width(&pieces[axis]))
    }
}
