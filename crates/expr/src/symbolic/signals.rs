//! Finds sudden changes in the time dependence of formulas, so that no time step passes over one unseen.
//!
//! An error estimate sees the forcing only at the stages' times, and would miss a peak between them. [Interval
//! arithmetic](super::interval) bounds a formula over a whole span of time, and so sees a peak however narrow it is.
//!
//! - A *signal* is a subexpression that depends on the time, and has no field and no spatial derivative.
//! - A *switch* is a time at which a signal that is uniform in space jumps, as `t > 1` does, or reaches a table's knot.
//! - A *pulse* is an excursion of a signal, within a span, beyond its values at the span's ends and middle.
//! - A *flank* is a steep rise or fall of a signal between an end of a span and the nearest stage.

use std::collections::HashMap;

use super::interval::{Interval, hull, wraps};
use super::tree::Operation;
use crate::{Binary, Expr, Outermost, Variable};

/// An excursion counts as a pulse if it exceeds this fraction of the signal's range over the whole run.
const PULSE_FRACTION: f64 = 0.05;

/// A signal's range is the hull of its bounds over this many pieces of the run. Bounds on short pieces are tighter.
const RANGE_PIECES: u32 = 256;

/// The search for a switch gives up after this many intervals. It could otherwise go on almost forever where the bounds
/// overestimate, as for `sin(t)^2 + cos(t)^2 < 1`.
const MAX_BISECTIONS: usize = 600;

/// [`Signals::telling_times`] stops at about this many, however fast the formulas oscillate.
const MAX_TIMES: usize = 2000;

/// [`Signals::settling_time`] examines the times start + 2^k for |k| up to this.
const MAX_TIME_EXPONENT: i32 = 100;

/// One operation within a signal. It need not depend on the time itself: it may be a constant or a coordinate.
struct TimeNode {
    operation: Operation,
    arguments: Vec<usize>,
    /// Whether it can cause a switch: it is uniform in space, and is discontinuous or a table.
    is_switch: bool,
    /// The width of its range over the whole run. It is infinite if the node is unbounded or does not change in time,
    /// so that such a node never has a pulse.
    range: f64,
}

/// The signals of some formulas: every subexpression that depends on the time and on no field.
#[doc(hidden)]
#[non_exhaustive]
pub struct Signals {
    /// In topological order: each comes after its arguments.
    nodes: Vec<TimeNode>,
    space: [Interval; 3],
    /// Working memory, per node: the result of the latest [`Signals::enclose`], and of the latest [`Signals::sample`].
    bounds: Vec<Interval>,
    sampled: Vec<Interval>,
}

impl Signals {
    /// For formulas that are evaluated within the box `space`, during the span `run`.
    pub fn new(formulas: &[Expr], space: [[f64; 2]; 3], run: [f64; 2]) -> Signals {
        let (mut nodes, mut known) = (Vec::new(), HashMap::new());
        let mut add = |node: &Expr, arguments: Vec<usize>| {
            let (operation, depends_on_time) = (node.0.operation.clone(), node.depends_on(Variable::Time));
            // Equality holds for an instant only, which has no effect.
            let is_switch = match operation {
                Operation::Binary(Binary::Equal) | Operation::Data(_) => false,
                Operation::Table(_) => true,
                _ => operation.jumps(),
            };
            *known.entry((operation.key(), arguments.clone())).or_insert_with(|| {
                let range = if depends_on_time { 0.0 } else { f64::INFINITY };
                nodes.push(TimeNode { operation, arguments, is_switch: is_switch && !node.varies_in_space(), range });
                nodes.len() - 1
            })
        };
        let is_signal = |node: &Expr| node.depends_on(Variable::Time) && !node.has_fields() && !node.has_operator();
        for formula in formulas {
            formula.rewrite(&mut |node| match node.outermost() {
                _ if is_signal(node) => {
                    node.bottom_up(&mut add);
                    Some(node.clone())
                }
                // In u/cosh(t), the pulse is in 1/cosh(t), which is no node of the formula.
                Outermost::Binary(Binary::Divide, _, divisor) if is_signal(divisor) => {
                    (1.0 / divisor.clone()).bottom_up(&mut add);
                    None
                }
                _ => None,
            });
        }
        let empty = vec![hull([]); nodes.len()];
        let mut signals = Signals { nodes, space, bounds: empty.clone(), sampled: empty };
        let time = |piece: u32| run[0] + (run[1] - run[0]) * f64::from(piece) / f64::from(RANGE_PIECES);
        signals.sample((0..RANGE_PIECES).map(|piece| [time(piece), time(piece + 1)]));
        for (node, [low, high]) in signals.nodes.iter_mut().zip(&signals.sampled) {
            node.range += if high > low { high - low } else { f64::INFINITY };
        }
        signals
    }

    /// A time after which the forcing is nearly constant: each largest subexpression that depends on the time alone
    /// then varies by at most `fraction` of its range. None if there is no such time.
    pub fn settling_time(formulas: &[Expr], start: f64, fraction: f64) -> Option<f64> {
        let mut nodes = Vec::new();
        for formula in formulas {
            formula.rewrite(&mut |node| {
                (node.variables() == [Variable::Time]).then(|| node.clone()).inspect(|node| nodes.push(node.clone()))
            });
        }
        // Go from the far future back to the start, halving the elapsed time, until the variation grows too large.
        let powers = (-MAX_TIME_EXPONENT..=MAX_TIME_EXPONENT).rev();
        let times: Vec<f64> = powers.map(|power| start + f64::from(power).exp2()).chain([start]).collect();
        let settled = |node: &Expr| {
            let mut signals = Signals::new(std::slice::from_ref(node), [[0.0; 2]; 3], [start; 2]);
            let widths = times.windows(2).scan(hull([]), |sampled, piece| {
                signals.enclose([piece[1], piece[0]]);
                let [low, high] = *signals.bounds.last()?;
                *sampled = [sampled[0].min(low), sampled[1].max(high)];
                Some(sampled[1] - sampled[0])
            });
            let widths: Vec<f64> = widths.collect();
            let range = widths.iter().copied().filter(|width| width.is_finite()).fold(0.0, f64::max);
            let still = widths.iter().take_while(|&&width| width <= fraction * range).count();
            (still > 0).then(|| times[still])
        };
        nodes.iter().try_fold(start, |latest, node| Some(settled(node)?.max(latest)))
    }

    /// Whether any signal can have a switch.
    pub fn has_switch(&self) -> bool {
        self.nodes.iter().any(|node| node.is_switch)
    }

    /// The first switch after `from` and up to `to`, found by bisection to within `resolution`. The time that is
    /// returned lies just after the jump.
    pub fn first_switch(&mut self, from: f64, to: f64, resolution: f64) -> Option<f64> {
        self.has_switch().then(|| self.bisect([from, to], resolution, &mut 0))?
    }

    fn bisect(&mut self, [from, to]: Interval, resolution: f64, calls: &mut usize) -> Option<f64> {
        *calls += 1;
        self.enclose([from, to]);
        if *calls > MAX_BISECTIONS || !self.has_jump_within(&self.bounds) {
            return None;
        }
        let middle = from + (to - from) / 2.0;
        if to - from > resolution && from < middle && middle < to {
            return self
                .bisect([from, middle], resolution, calls)
                .or_else(|| self.bisect([middle, to], resolution, calls));
        }
        // Bounds can overestimate, so the jump is confirmed from the values at both ends.
        self.sample([[from; 2], [to; 2]]);
        self.has_jump_within(&self.sampled).then_some(to)
    }

    fn has_jump_within(&self, bounds: &[Interval]) -> bool {
        self.nodes.iter().zip(bounds).any(|(node, [low, high])| {
            node.is_switch
                && match (&node.operation, &node.arguments[..]) {
                    (Operation::Binary(Binary::Mod), &[a, b]) => wraps(bounds[a], bounds[b]),
                    (Operation::Table(lookup), &[x]) => lookup.crosses_knot(bounds[x]),
                    _ => low < high,
                }
        })
    }

    /// Whether some signal has a pulse between `from` and `to`, which samples at both ends and at these `shares` of the
    /// way would miss.
    pub fn hides_pulse(&mut self, [from, to]: [f64; 2], shares: &[f64]) -> bool {
        let inner = shares.iter().filter(|&&share| 0.0 < share && share < 1.0).map(|share| from + (to - from) * share);
        self.sample(inner.chain([from, to]).map(|time| [time; 2]));
        self.enclose([from, to]);
        self.exceeds_sampled(|node, _| PULSE_FRACTION * node.range)
    }

    /// Whether some signal has a flank that stages in the middle of a span and at `inset` from each end would miss.
    ///
    /// A smooth signal changes less beyond the outer stages than between them. So a flank is a value at an end that
    /// lies outside the stages' values by more than their spread plus `fraction` of the signal's whole range.
    pub fn hides_flank(&mut self, [from, to]: [f64; 2], inset: f64, fraction: f64) -> bool {
        self.sample([from + inset, from + (to - from) / 2.0, to - inset].map(|time| [time; 2]));
        [from, to].into_iter().any(|end| {
            self.enclose([end; 2]);
            self.exceeds_sampled(|node, [low, high]| fraction * node.range + (high - low))
        })
    }

    /// Whether the `bounds` of some node reach further outside its `sampled` interval than is `allowed`.
    fn exceeds_sampled(&self, allowed: impl Fn(&TimeNode, Interval) -> f64) -> bool {
        let nodes = self.nodes.iter().zip(self.bounds.iter().zip(&self.sampled));
        let mut continuous = nodes.filter(|(node, _)| !matches!(node.operation, Operation::Binary(Binary::Equal)));
        continuous.any(|(node, (all, seen))| (all[1] - seen[1]).max(seen[0] - all[0]) > allowed(node, *seen))
    }

    /// Sample times within a span that are dense enough to see each pulse and both sides of each switch.
    pub fn telling_times(&mut self, span: [f64; 2]) -> Vec<f64> {
        self.first_telling_times(span, RANGE_PIECES, MAX_TIMES)
    }

    /// The same with at least so many `pieces`. They stop short of the span's end once there are about the `most`.
    #[doc(hidden)]
    pub fn first_telling_times(&mut self, [from, to]: [f64; 2], pieces: u32, most: usize) -> Vec<f64> {
        let (longest, mut times) = ((to - from) / f64::from(pieces), vec![from]);
        let shortest = 1e-14 * from.abs().max(to.abs());
        while let Some(&now) = times.last().filter(|&&now| now < to && longest > shortest && times.len() < most) {
            let mut next = to.min(now + longest);
            next = self.first_switch(now, next, shortest).unwrap_or(next);
            while next - now > 2.0 * shortest && self.hides_pulse([now, next - shortest], &[0.5]) {
                next = now + (next - now) / 2.0;
            }
            times.extend([now + (next - now) / 2.0, next]);
        }
        times
    }

    /// Sets `sampled` to the hull of each node's bounds over these spans. A span of zero length gives a point value.
    fn sample(&mut self, spans: impl IntoIterator<Item = Interval>) {
        self.sampled.fill(hull([]));
        for span in spans {
            self.enclose(span);
            for (sampled, [low, high]) in self.sampled.iter_mut().zip(&self.bounds) {
                *sampled = [sampled[0].min(*low), sampled[1].max(*high)];
            }
        }
    }

    /// Sets `bounds` for each node, over this span of time and all of `space`.
    fn enclose(&mut self, span: Interval) {
        let mut arguments = [[0.0; 2]; Expr::MAX_ARGUMENTS];
        for (index, node) in self.nodes.iter().enumerate() {
            arguments.iter_mut().zip(&node.arguments).for_each(|(bounds, &argument)| *bounds = self.bounds[argument]);
            self.bounds[index] = match node.operation {
                Operation::Variable(Variable::Position(axis)) => self.space[axis],
                Operation::Variable(_) => span,
                ref operation => operation.enclose(&arguments[..node.arguments.len()]),
            };
        }
    }
}
