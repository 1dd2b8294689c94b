//! The forcing of a problem: the parts of its formulas that use no field.
//!
//! A *signal* is a subexpression that depends on the time and on no field. A *switch* is a time at which a signal
//! jumps, and a *pulse* is a change in a signal that comes and goes between the times at which a step evaluates it.

use convolt_expr::forms::{largest, magnitude, where_finite};
use convolt_expr::{Expr, Signals, Variable};
use convolt_kernels::Axis;
use parking_lot::Mutex;

use super::{Condition, Equation, Model, Sampler, at_wall, likely_peak, summands};
use crate::problem::Problem;

/// A step that is meant to end at a switch may miss it by this many units of rounding.
const SWITCH_MARGIN: f64 = 8.0;

pub(crate) struct Forcing {
    signals: Mutex<Signals>,
    has_switch: bool,
    /// Per unknown.
    pub(crate) drives: Vec<Drive>,
    /// See [`horizon`].
    pub(crate) horizon: f64,
}

/// The most that the sources and the boundary data give an unknown during the run. All is found by sampling, so it may
/// be too low.
#[derive(Clone, Copy, Default)]
pub(crate) struct Drive {
    pub(crate) value: f64,
    pub(crate) rate: f64,
    /// The integral of that rate over time.
    pub(crate) total: f64,
}

fn all_formulas(problem: &Problem, equations: &[Equation]) -> Vec<Expr> {
    let constraints = problem.fields.iter().flat_map(|field| field.constraints().map(|(_, formula)| formula));
    equations.iter().flat_map(Equation::formulas).chain(constraints).cloned().collect()
}

/// The time up to which the formulas matter: the end of the run or, on the way to a steady state, the time when the
/// signals have stopped changing. None if they never do.
pub(crate) fn horizon(problem: &Problem, equations: &[Equation]) -> Option<f64> {
    let Some(tolerance) = problem.time.step.tolerance().filter(|_| problem.time.is_steady()) else {
        return Some(problem.time.end);
    };
    let formulas = all_formulas(problem, equations);
    Signals::settling_time(&formulas, problem.time.start, tolerance)
}

/// The signals of the equations during a span of time.
pub(crate) fn signals(problem: &Problem, equations: &[Equation], run: [f64; 2]) -> Signals {
    signals_of(problem, &all_formulas(problem, equations), run)
}

pub(super) fn signals_of(problem: &Problem, formulas: &[Expr], run: [f64; 2]) -> Signals {
    let corner = |corner: &[f64], axis: Axis| corner.get(axis as usize).copied().unwrap_or(0.0);
    let space = Axis::ALL.map(|axis| [corner(&problem.grid.lower, axis), corner(&problem.grid.upper, axis)]);
    Signals::new(formulas, space, run)
}

impl Forcing {
    pub(crate) fn new(model @ Model { problem, equations, .. }: &Model) -> Forcing {
        let horizon = horizon(problem, equations).expect("the problem has been validated");
        let run = [problem.time.start, horizon];
        let mut signals = signals(problem, equations, run);
        let times = signals.telling_times(run);
        let drives = Vec::from_iter(equations.iter().map(|equation| drive(model, equation, &times)));
        Forcing { has_switch: signals.has_switch(), signals: signals.into(), drives, horizon }
    }

    /// How far to keep from a time to be on one side of any switch there.
    pub(crate) fn margin(&self, time: f64) -> f64 {
        if self.has_switch { (SWITCH_MARGIN * f64::EPSILON * time.abs()).max(1e-200) } else { 0.0 }
    }

    /// The first time between two at which some formula jumps.
    pub(crate) fn first_switch(&self, from: f64, to: f64) -> Option<f64> {
        let resolution = self.margin(from) / SWITCH_MARGIN;
        self.signals.lock().first_switch(from + self.margin(from), to - self.margin(to) / 2.0, resolution)
    }

    /// Whether the stages of a step between two times would miss a pulse, or a change above the `tolerance` near either
    /// end. The `stages` are the shares of the step at which F is evaluated.
    pub(crate) fn hides_pulse(&self, [from, to]: [f64; 2], stages: &[f64], tolerance: f64) -> bool {
        let (from, to, mut signals) = (from + self.margin(from), to - self.margin(to), self.signals.lock());
        let (span, inset) = ([from, to], stages[0] * (to - from));
        // Every method must see a pulse from the ends and the middle, so that stored runs go on with the steps they had.
        // A method with no stage in the middle must see it from its own stages too.
        from < to
            && (signals.hides_pulse(span, &[0.5])
                || (!stages.contains(&0.5) && signals.hides_pulse(span, stages))
                || (inset > 0.0 && signals.hides_flank(span, inset, tolerance)))
    }
}

impl Model {
    /// What an unknown's rate has from the sources, and the `flux` and `neumann` data, that change in time and use no field.
    pub(crate) fn forcing_rate(&self, unknown: usize) -> Expr {
        let is_signal = |part: &Expr| part.depends_on(Variable::Time) && !part.has_fields() && !part.has_operator();
        let sources = summands(&self.equations[unknown].pointwise()).into_iter().filter(|(_, part)| is_signal(part));
        let through_walls = self.on_walls(unknown, 0.0.into(), |(axis, ..), condition| match condition {
            Condition::Flux(data) if is_signal(data) => Some(-self.geometry.drained_by(data, axis)),
            Condition::Neumann(data) if is_signal(data) => {
                let diffusivity = self.equations[unknown].plain_diffusivity(axis)?;
                Some(data * diffusivity * self.geometry.area_over_volume(axis) * (2.0 / self.grid.spacing(axis)))
            }
            _ => None,
        });
        self.geometry.regular_at_centre(&(sources.map(|(factor, part)| part * factor).sum::<Expr>() + through_walls))
    }
}

fn drive(model @ Model { problem, grid, .. }: &Model, equation: &Equation, times: &[f64]) -> Drive {
    let (u, run) = (Variable::field(equation.field), [times[0], times[times.len() - 1]]);
    // What is linear in the fields, as h(g − u) is, drives them by its value at zero.
    let given = |data: &Expr| {
        let is_linear = data
            .variables()
            .iter()
            .all(|&variable| !matches!(variable, Variable::Field { .. }) || !data.derivative(variable).has_fields());
        let at_zero = |variable| matches!(variable, Variable::Field { .. }).then(|| 0.0.into());
        if data.order() == 0 && is_linear { data.substitute(&at_zero) } else { 0.0.into() }
    };
    let source = summands(&equation.pointwise()).into_iter().map(|(factor, part)| given(&part) * factor).sum();
    let (mut values, mut rates) = (Vec::new(), vec![magnitude(&source)]);
    for (axis, side, end) in equation.all_ends() {
        let Some((condition, data)) = end.uniform().and_then(|own| Some((own, own.data()?))) else { continue };
        let (size, cell) = (magnitude(&given(data)), grid.distance(axis, side, 1.0));
        let exchange = magnitude(&given(&data.derivative(u)));
        let (list, size) = match condition {
            Condition::Dirichlet(_) | Condition::Outflow => (&mut values, size),
            Condition::Neumann(_) => (&mut values, size * cell / (1.0 + exchange * cell)),
            Condition::Flux(_) => (&mut rates, size / (cell + exchange * (run[1] - run[0]))),
        };
        list.push(at_wall(&size, grid, axis, side));
    }
    let per_capacity = 1.0
        / model.capacity(equation.field).substitute(&|variable| match variable {
            Variable::Field { index, .. } => Some(problem.fields[index].initial.clone()),
            _ => None,
        });
    let rates = rates.into_iter().map(|rate| rate * &per_capacity).collect();
    let formulas = [values, rates].map(|list| largest(list.into_iter().map(where_finite)));
    let mut sampler = Sampler::new(problem, &formulas, likely_peak(problem, &magnitude(&source), run));
    let mut drive = Drive::default();
    for span in times.windows(2).chain([&[run[1]; 2][..]]) {
        let mut now = [0.0; 2];
        sampler.raise(&span[..1], &mut now);
        let total = drive.total + now[1] * (span[1] - span[0]);
        drive = Drive { value: drive.value.max(now[0]), rate: drive.rate.max(now[1]), total };
    }
    // The way to a steady state has no end.
    Drive { total: if problem.time.is_steady() { f64::INFINITY } else { drive.total }, ..drive }
}
