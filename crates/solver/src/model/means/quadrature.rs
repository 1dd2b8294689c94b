//! The mean of a function of position over a box, if it has jumps or narrow peaks there.
//!
//! The integral is nested, with one axis after another. Along each, interval arithmetic tells where a step function of the
//! formula may change, or a peak is steep. Bisection isolates those places, however thin each is, and Gauss's rule takes
//! the smooth pieces between them. A jump across an axis is so found to rounding. A curved one costs a line for each
//! Gauss point of the outer axes, whose bisection is therefore cut short.

use convolt_expr::{Coordinates, Expr, Tape, Variable};
use convolt_kernels::Axis;

/// The least and the largest coordinate along each axis.
pub(super) type Cuboid = [[f64; 2]; 3];

/// A piece is halved at most so often along an axis that has no curved jump.
const EXACT_DEPTH: usize = 50;

/// The most unresolved pieces along the innermost axis.
const MAX_PIECES: usize = 64;

/// A peak is resolved in a piece where it varies by less than this share of its range.
const PEAK_SHARE: f64 = 1e-4;

/// A formula has a true jump if it varies across a step by this share of what it does over the box.
const JUMP_SHARE: f64 = 1e-2;

/// The nodes on [0, 1] and the weights of Gauss's rule with three points.
pub(super) const GAUSS: [(f64, f64); 3] =
    [(0.112_701_665_379_258_3, 5.0 / 18.0), (0.5, 8.0 / 18.0), (0.887_298_334_620_741_7, 5.0 / 18.0)];

/// A part of a formula that makes it rough wherever that part varies by more than its `slack`.
pub(super) struct Feature {
    tape: Tape,
    axes: [bool; 3],
    slack: f64,
}

impl Feature {
    pub(super) fn step(formula: &Expr) -> Feature {
        Feature {
            tape: Tape::new(formula),
            axes: Axis::ALL.map(|axis| formula.depends_on(Variable::Position(axis))),
            slack: 0.0,
        }
    }

    pub(super) fn peak(formula: &Expr, range: f64) -> Feature {
        Feature { slack: PEAK_SHARE * range, ..Feature::step(formula) }
    }

    pub(super) fn variation(&self, cuboid: &Cuboid) -> f64 {
        variation(&self.tape, cuboid)
    }

    pub(super) fn is_within(&self, cuboid: &Cuboid) -> bool {
        self.variation(cuboid) > self.slack
    }

    pub(super) fn is_peak(&self) -> bool {
        self.slack > 0.0
    }

    pub(super) fn depends_on(&self, axis: Axis) -> bool {
        self.axes[axis]
    }
}

fn enclose(tape: &Tape, cuboid: &Cuboid) -> [f64; 2] {
    tape.enclose(|variable| if let Variable::Position(axis) = variable { cuboid[axis] } else { [0.0; 2] })
}

fn variation(tape: &Tape, cuboid: &Cuboid) -> f64 {
    let [least, most] = enclose(tape, cuboid);
    most - least
}

/// Which mean to take.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Arithmetic,
    Harmonic,
    /// Harmonic along an axis, and then arithmetic across it: resistances in series, side by side.
    InSeries(Axis),
    /// Harmonic along an axis, over a cell whose faces have been moved onto the jumps beside its point, and then scaled
    /// to the cell's true width. So the cell holds one material, and the right amount of it.
    UpToJumps(Axis),
    /// Arithmetic, over the face that is normal to an axis. A kink is reason enough to take it.
    OverFace(Axis),
}

pub(super) struct Integrand {
    pub(super) formula: Tape,
    /// What an arithmetic mean is weighted by, beside the volume.
    pub(super) weight: Option<Tape>,
    pub(super) kind: Kind,
    pub(super) features: Vec<Feature>,
    pub(super) coordinates: Coordinates,
    /// The axes that it depends on.
    pub(super) axes: Vec<Axis>,
}

/// One mean in the making.
struct Quadrature<'a> {
    /// Whether the box has three dimensions, and a feature that reaches its corners. Few pieces resolve that, and many boxes have it.
    is_broad: bool,
    integrand: &'a Integrand,
    kind: Kind,
    /// Those that are within the box.
    features: Vec<&'a Feature>,
    /// Per axis, one interval, or two where a periodic axis wraps around.
    pieces: &'a [Vec<[f64; 2]>; 3],
    least_jump: f64,
    is_rough: bool,
}

impl Integrand {
    /// None if the function is smooth in the box, or has no finite mean.
    pub(super) fn mean(&self, pieces: &[Vec<[f64; 2]>; 3]) -> Option<f64> {
        let hull = pieces.each_ref().map(|pieces| [pieces[0][0], pieces[pieces.len() - 1][1]]);
        let features = Vec::from_iter(self.features.iter().filter(|feature| feature.is_within(&hull)));
        let has_peak = self.features.iter().any(Feature::is_peak);
        if features.is_empty() && !has_peak {
            return None;
        }
        if let Some(mean) = self.along_cut_edge(pieces) {
            return Some(mean);
        }
        let [least, most] = enclose(&self.formula, &hull);
        // What changes sign is no conductivity.
        let kind = if least < 0.0 && most > 0.0 { Kind::Arithmetic } else { self.kind };
        let mut axes = if let Kind::UpToJumps(axis) = self.kind { vec![axis] } else { self.axes.clone() };
        axes.retain(|&axis| self.kind != Kind::OverFace(axis));
        // Lines should cross a curved jump, and not run along it. So the axis whose ends it cuts least goes innermost.
        let innermost_last = |axis: &Axis| {
            let is_cut = |end: usize| {
                let mut face = hull;
                face[*axis] = [hull[*axis][end]; 2];
                features.iter().any(|feature| feature.is_within(&face))
            };
            (kind == Kind::InSeries(*axis), usize::from(!is_cut(0)) + usize::from(!is_cut(1)))
        };
        axes.sort_by_cached_key(innermost_last);
        let corners =
            (0..8).map(|corner: usize| self.at(&Axis::ALL.map(|axis| [hull[axis][corner >> axis as usize & 1]; 2])));
        let [low, high] = corners.fold([f64::MAX, f64::MIN], |[low, high], value| [low.min(value), high.max(value)]);
        let mut quadrature = Quadrature {
            integrand: self,
            kind,
            is_broad: axes.len() == 3 && 2.0 * (high - low) > most - least,
            features,
            pieces,
            least_jump: JUMP_SHARE * (most - least),
            is_rough: has_peak || matches!(self.kind, Kind::OverFace(_)),
        };
        let [sum, measure] = quadrature.along(&axes, hull);
        let is_inverted = matches!(kind, Kind::Harmonic | Kind::UpToJumps(_))
            || matches!(kind, Kind::InSeries(axis) if axes == [axis]);
        let mean = if is_inverted { measure / sum } else { sum / measure };
        Some(mean).filter(|mean| quadrature.is_rough && mean.is_finite())
    }
}

impl Integrand {
    /// For a conductivity: its harmonic mean along the edge itself, if that crosses a jump which is not normal to it. The lines
    /// beside the edge that miss a slanted foil would short-circuit it. Each edge that crosses it has its whole resistance, which gives
    /// the right conductance per area at any angle.
    fn along_cut_edge(&self, pieces: &[Vec<[f64; 2]>; 3]) -> Option<f64> {
        let Kind::InSeries(axis) = self.kind else { return None };
        let edge = Axis::ALL.map(|own| {
            let hull = [pieces[own][0][0], pieces[own][pieces[own].len() - 1][1]];
            match own == axis {
                true => hull,
                false => [if pieces[own].len() > 1 { hull[0] } else { hull[0].midpoint(hull[1]) }; 2],
            }
        });
        let features = Vec::from_iter(self.features.iter().filter(|own| own.depends_on(axis) && own.is_within(&edge)));
        let [least, most] = enclose(&self.formula, &edge);
        if !features.iter().any(|own| own.axes.iter().filter(|&&depends| depends).count() > 1)
            || (least < 0.0 && most > 0.0)
        {
            return None;
        }
        let (least_jump, is_rough) = (JUMP_SHARE * (most - least), features.iter().any(|own| own.is_peak()));
        let mut quadrature =
            Quadrature { integrand: self, kind: self.kind, features, pieces, least_jump, is_rough, is_broad: false };
        let [resistance, length] = quadrature.along(&[axis], edge);
        Some(length / resistance).filter(|mean| quadrature.is_rough && mean.is_finite())
    }

    pub(super) fn at(&self, point: &Cuboid) -> f64 {
        enclose(&self.formula, point)[0]
    }

    /// The place along an axis between two points at which the function turns from its value at one to that at the other.
    pub(super) fn jump_between(&self, mut edge: Cuboid, axis: Axis) -> Option<f64> {
        let is_alike = |edge: &Cuboid| {
            let at = |feature: &Feature, end: usize| enclose(&feature.tape, &edge.map(|own| [own[end]; 2]));
            self.features.iter().all(|feature| feature.is_peak() || at(feature, 0) == at(feature, 1))
        };
        if is_alike(&edge) {
            return None;
        }
        for _ in 0..EXACT_DEPTH {
            let (mut lower, middle) = (edge, edge[axis][0].midpoint(edge[axis][1]));
            lower[axis][1] = middle;
            edge[axis][usize::from(!is_alike(&lower))] = middle;
        }
        Some(edge[axis][0].midpoint(edge[axis][1]))
    }
}

impl Quadrature<'_> {
    /// The integrals over some axes of the function, or of its reciprocal, and of its weight. All other axes of the `cuboid`
    /// are single points.
    fn along(&mut self, axes: &[Axis], mut cuboid: Cuboid) -> [f64; 2] {
        let Some((&axis, inner)) = axes.split_first() else { return self.at(&cuboid) };
        let mut sums = [0.0; 2];
        for [from, to] in self.resolved(axis, inner, cuboid) {
            for (node, weight) in GAUSS {
                cuboid[axis] = [from + node * (to - from); 2];
                let area = self.integrand.coordinates.mean_weight(axis, cuboid[axis]);
                let [sum, measure] = self.along(inner, cuboid);
                let (parts, area) = match self.kind {
                    Kind::InSeries(along) if along == axis => ([sum, measure], 1.0),
                    Kind::InSeries(along) if inner == [along] => ([measure / sum, 1.0], area),
                    _ => ([sum, measure], area),
                };
                sums = [0, 1].map(|k| sums[k] + weight * (to - from) * area * parts[k]);
            }
        }
        sums
    }

    fn at(&self, point: &Cuboid) -> [f64; 2] {
        let at = |tape: &Tape| {
            tape.value(|variable| if let Variable::Position(axis) = variable { point[axis][0] } else { 0.0 })
        };
        let (value, weight) = (at(&self.integrand.formula), self.integrand.weight.as_ref().map_or(1.0, at));
        let is_inverted = match self.kind {
            Kind::Arithmetic | Kind::OverFace(_) => false,
            Kind::Harmonic | Kind::UpToJumps(_) => true,
            Kind::InSeries(axis) => self.integrand.axes.contains(&axis),
        };
        if is_inverted { [1.0 / value, 1.0] } else { [value * weight, weight] }
    }

    /// The box's extent along an axis, cut into pieces that are smooth or as short as is worth it.
    fn resolved(&mut self, axis: Axis, inner: &[Axis], cuboid: Cuboid) -> Vec<[f64; 2]> {
        let with = |piece: [f64; 2]| Axis::ALL.map(|other| if other == axis { piece } else { cuboid[other] });
        let features = Vec::from_iter(self.features.iter().copied().filter(|feature| feature.depends_on(axis)));
        let is_curved = self.features.iter().all(|own| own.axes.iter().filter(|&&depends| depends).count() > 1);
        // The pieces of nested axes multiply. So an outer axis has few, and in three dimensions the innermost has too.
        let has_peak = features.iter().any(|own| own.is_peak());
        let (most_inside, spare, curved_depth) = match self.integrand.axes.len() {
            3 => (if has_peak { 3 } else { 8 }, usize::from(has_peak), 10),
            2 => (if has_peak { 8 } else { MAX_PIECES }, 6, 16),
            _ => (MAX_PIECES, 0, 16),
        };
        // The means over the faces of a cell must cancel, and one line is cheap.
        let is_exact = !is_curved || (matches!(self.kind, Kind::OverFace(_)) && inner.is_empty());
        let (mut open, mut done) = (self.pieces[axis].clone(), Vec::new());
        if let [first, last] = open[..] {
            let ends = [first[0], last[1]].map(|end| enclose(&self.integrand.formula, &with([end; 2])));
            self.is_rough |= (ends[0][0] - ends[1][0]).abs() > self.least_jump;
        }
        for depth in 0.. {
            done.extend(open.extract_if(.., |piece| !features.iter().any(|feature| feature.is_within(&with(*piece)))));
            // A feature that is far smaller than the box has few pieces at each depth, and so is followed further.
            let most = if inner.is_empty() { most_inside } else { depth + 1 + spare };
            let most = if self.is_broad && is_curved && (has_peak || !inner.is_empty()) { 1 } else { most };
            if open.is_empty() || open.len() > most || depth == if is_exact { EXACT_DEPTH } else { curved_depth } {
                let is_sharp = open.len() <= most || inner.is_empty();
                self.is_rough |= is_sharp
                    && open.iter().any(|&piece| variation(&self.integrand.formula, &with(piece)) > self.least_jump);
                break;
            }
            open = open.iter().flat_map(|&[from, to]| [[from, from.midpoint(to)], [from.midpoint(to), to]]).collect();
        }
        done.extend(open);
        // Bisection leaves a piece at each depth on the way to a jump, and those on one side of it make one smooth piece.
        done.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let mut joined: Vec<[f64; 2]> = Vec::new();
        for piece in done.into_iter().filter(|piece| piece[0] < piece[1]) {
            match joined.last_mut() {
                Some(last)
                    if last[1] == piece[0] && !features.iter().any(|own| own.is_within(&with([last[0], piece[1]]))) =>
                {
                    last[1] = piece[1]
                }
                _ => joined.push(piece),
            }
        }
        joined
    }
}
