//! What the formulas tell of each unknown's future: how large it can become, and how much it can grow by itself.

use convolt_expr::forms::{largest, magnitude, where_finite};
use convolt_expr::{Expr, Tape, Variable};
use convolt_kernels::{Axis, Side};

use crate::control::{Extremes, Sizes};
use crate::model::{Drive, Model, Sampler, summands};
use crate::space::JacobianBounds;

/// A prospect is only replaced by one that is this many times as large.
const RISE: f64 = 4.0;

pub(crate) struct Outlook {
    /// Per unknown, the g of [`Model::growth_from_zero`].
    growths: Vec<Option<Tape>>,
    space: [[f64; 2]; 3],
    drives: Vec<Drive>,
    /// Per unknown, the rate that the others feed it at, and the fastest rate at which it or any of those can change.
    /// The parameters are the time, and then a value and the range of each unknown.
    sampler: Sampler,
    /// Room for the sampler's parameters and results.
    values: Vec<f64>,
    rates: Vec<f64>,
}

impl Outlook {
    pub(crate) fn new(model: &Model, order: usize, drives: Vec<Drive>) -> Outlook {
        let (all, grid, jacobian) = (0..model.unknowns.len(), &model.grid, JacobianBounds::new(model, order));
        // A derivative counts as that of a jump by the whole range from one point to the next.
        let at_values = |formula: Expr| {
            where_finite(model.geometry.regular_at_centre(&formula).substitute(&|variable| {
                let Variable::Field { index, derivatives } = variable else { return None };
                let per_cell = |axis: Axis| grid.spacing(axis).powi(-i32::from(derivatives[axis]));
                Some(
                    Expr::from(Variable::Parameter(1 + 2 * index + usize::from(derivatives != [0; 3])))
                        * grid.axes().map(per_cell).product::<f64>(),
                )
            }))
        };
        let pace = |unknown: usize| {
            let speed = |axis| &model.transport(unknown, axis).speed / grid.spacing(axis);
            let [real, imaginary] = jacobian.eigenvalues(unknown);
            at_values(real + imaginary + jacobian.reaction_rate(unknown) + grid.axes().map(speed).sum::<Expr>())
        };
        let of_unknown = |unknown: usize| {
            let parts = model.equations[unknown].terms.iter().flat_map(|term| summands(&term.expanded()));
            let fed = Vec::from_iter(parts.filter(|(_, part)| part.fields().any(|other| other != unknown)));
            let involved =
                all.clone().filter(|&j| j == unknown || fed.iter().any(|own| own.1.fields().any(|i| i == j)));
            let feed =
                fed.iter().map(|(factor, part)| at_values(magnitude(&(part * *factor / model.capacity(unknown)))));
            [feed.sum(), largest(involved.map(pace))]
        };
        let formulas = Vec::from_iter(all.clone().flat_map(of_unknown));
        Outlook {
            growths: all.clone().map(|unknown| model.growth_from_zero(unknown).as_ref().map(Tape::new)).collect(),
            space: Axis::ALL.map(|axis| match grid.axes().any(|own| own == axis) {
                true => Side::BOTH.map(|side| grid.end(axis, side)),
                false => [0.0; 2],
            }),
            sampler: Sampler::new(&model.problem, &formulas, [0; 3]),
            values: vec![0.0; 1 + 2 * all.len()],
            rates: vec![0.0; formulas.len()],
            drives,
        }
    }

    /// The most e-foldings by which an unknown can grow from near zero in a `span` of time. Each of the others may be
    /// anything within its `extremes`.
    pub(crate) fn growth(&self, unknown: usize, extremes: impl Fn(usize) -> Extremes, span: [f64; 2]) -> f64 {
        let bounds = |variable| match variable {
            Variable::Position(axis) => self.space[axis],
            Variable::Field { index, .. } => {
                let Extremes([top, bottom]) = extremes(index);
                [-bottom, top]
            }
            _ => span,
        };
        self.growths[unknown].as_ref().map_or(0.0, |rate| (rate.enclose(bounds)[1] * (span[1] - span[0])).max(0.0))
    }

    /// Fills in each [`Sizes::prospect`] at a time, in a run of this length.
    ///
    /// A rate of feeding lasts until the unknown or its feeders can have changed. An unknown feeds others by its own
    /// prospect, so each round carries the prospects one link further along a chain.
    pub(crate) fn foresee(&mut self, sizes: &mut [Sizes], has_left_zero: &[bool], time: f64, run: f64) {
        self.values[0] = time;
        for _ in (0..=sizes.len()).filter(|_| has_left_zero.contains(&false)) {
            self.rates.fill(0.0);
            for (end, sign) in [(0, 1.0), (1, -1.0)] {
                for (values, own) in self.values[1..].as_chunks_mut().0.iter_mut().zip(&*sizes) {
                    let now = own.before.including(own.after);
                    let value = if end == 1 || now.size() > own.prospect { sign * now.0[end] } else { own.prospect };
                    *values = [value, now.range().max(own.prospect)];
                }
                self.sampler.raise(&self.values, &mut self.rates);
            }
            let mut has_risen = false;
            for ((own, drive), &[feed, pace]) in sizes.iter_mut().zip(&self.drives).zip(self.rates.as_chunks().0) {
                let duration = run.min(1.0 / pace);
                let prospect = drive.value.max((drive.rate * duration).min(drive.total)).max(feed * duration);
                // Only a chain of unknowns passes a prospect on. A cycle would raise it a little in each round.
                if prospect > RISE * own.prospect && prospect.is_finite() {
                    (own.prospect, has_risen) = (prospect, true);
                }
            }
            if !has_risen {
                break;
            }
        }
    }
}
