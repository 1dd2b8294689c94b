//! u_t + Σ ∂f + H = Σ ∂²g + s, by successive convolution inside SSP Runge-Kutta.
//!
//! At order k (Christlieb, Guthrey, Sands and Thavappiragasam, section 2):
//!
//! ```text
//! ∂⁻v =  α (Σ_{p=1..k} D_R^p − [k=3] D_0 D_R²) v        ∂f ≈ ∂⁻(f + cu)/2 + ∂⁺(f − cu)/2
//! ∂⁺v = −α (Σ_{p=1..k} D_L^p − [k=3] D_0 D_L²) v        H  ≈ H((∂⁻u + ∂⁺u)/2) − Σ c (∂⁺u − ∂⁻u)/2
//! ∂²v = −α² Σ_{p=1..k} D_0^p v
//! ```

use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Direction};

use super::builder::Builder;
use super::probes::Probes;
use super::series::Series;
use super::walls::{Ends, Term, at_time, where_finite};
use super::{Kind, Operators, Parameter, Program, Quantity, Style};
use crate::Problem;

/// A stage in Shu-Osher form: u ← (1 − weight) uⁿ + weight (u + Δt R(u, t + from·Δt)).
struct Stage {
    weight: f64,
    from: f64,
}

const EULER: Stage = Stage { weight: 1.0, from: 0.0 };
const RUNGE_KUTTA: [&[Stage]; 3] = [
    &[EULER],
    &[EULER, Stage { weight: 0.5, from: 1.0 }],
    &[EULER, Stage { weight: 0.25, from: 1.0 }, Stage { weight: 2.0 / 3.0, from: 0.5 }],
];

fn time_at(fraction: f64) -> Expr {
    Parameter::Time.expr() + Parameter::Step.expr() * fraction
}

/// What these first stages make of Dirichlet data. The data at a stage's own time would differ from
/// the stage's values inside by O(Δt²), and at the limit of β nothing damps that jump.
fn staged_data(data: &Expr, stages: &[Stage]) -> Expr {
    let (start, rate) = (at_time(data, &time_at(0.0)), where_finite(data.derivative(Variable::Time)));
    let change = stages
        .iter()
        .fold(Expr::from(0.0), |change, stage| (change + at_time(&rate, &time_at(stage.from))) * stage.weight);
    start + Parameter::Step.expr() * change
}

pub(super) fn step(problem: &Problem, operators: &Operators, style: Style) -> Program {
    let (mut builder, start) = Builder::new(style, problem.fields.len());

    let (mut state, mut measures) = (start.clone(), operators.measures.clone());
    let stages = RUNGE_KUTTA[problem.time.order - 1];
    for (number, stage) in stages.iter().enumerate() {
        let (mut next, mut probes, is_last) = (Vec::new(), Probes::default(), number + 1 == stages.len());
        for (field, original) in start.iter().enumerate() {
            let ends = Ends { problem, operators, field, state: &state, time: time_at(stage.from) };
            let mut equation =
                Equation { builder: &mut builder, probes: &mut probes, ends, gradient: [None, None, None] };
            let mixture = original.expr() * (1.0 - stage.weight) + state[field].expr() * stage.weight;
            let updated = equation.advance(mixture, stage.weight);
            if is_last {
                // A Hamiltonian's speeds are taken where its gradient is at hand.
                for measure in measures.iter_mut().filter(|measure| equation.has_gradient_in(measure)) {
                    *measure = equation.localized(measure);
                }
            }
            let data = equation.ends.dirichlet_data(|data| {
                if is_last { at_time(data, &time_at(1.0)) } else { staged_data(data, &stages[..=number]) }
            });
            next.push(builder.imposed(&updated, data));
        }
        builder.end_stage(&next);
        state = next;
    }
    let ends = Ends { problem, operators, field: 0, state: &state, time: time_at(1.0) };
    let measures = measures.iter().map(|measure| ends.localized(measure)).collect();
    builder.finish(state.clone(), measures)
}

/// One field's right-hand side in one stage.
pub(super) struct Equation<'a> {
    pub(super) builder: &'a mut Builder,
    pub(super) probes: &'a mut Probes,
    pub(super) ends: Ends<'a>,
    gradient: [Option<Expr>; 3],
}

impl Equation<'_> {
    /// `base` + `weight` Δt R.
    fn advance(&mut self, base: Expr, weight: f64) -> Expr {
        let Ends { problem, operators, field, .. } = self.ends;
        let terms = &problem.fields[field];
        let mut pointwise = self.localized(&terms.source);
        // Each series with its factor in the update.
        let mut convolutions: Vec<(Quantity, Series)> = Vec::new();
        for axis in problem.grid.axes() {
            if let Some(operator) = operators.find(field, axis, Kind::Transport) {
                let has_flux = !terms.flux[axis].variables().is_empty();
                if has_flux {
                    let (factor, halves) = self.split_flux(axis, operator);
                    let gain = |half: &Series| Quantity(-weight * factor * half.sign(), Parameter::Gain(operator));
                    convolutions.extend(halves.into_iter().map(|half| (gain(&half), half)));
                }
                if terms.hamiltonian.depends_on(Variable::gradient(field, axis)) {
                    let [backward, forward] = self.one_sided_gradients(axis, operator);
                    self.gradient[axis] = Some((&backward + &forward) * 0.5);
                    // c bounds both terms together, so a split flux has brought all the dissipation.
                    if !has_flux {
                        pointwise = pointwise + Parameter::Bound(operator).expr() * (forward - backward) * 0.5;
                    }
                }
            }
            if let Some(operator) = operators.find(field, axis, Kind::Diffusion) {
                let (factor, series) = self.diffusion(axis, operator);
                convolutions.push((Quantity(-weight * factor, Parameter::Gain(operator)), series));
            }
        }
        let pointwise = Parameter::Step.expr() * weight * (pointwise - self.localized(&terms.hamiltonian));
        let earlier: Expr = convolutions.iter().map(|(gain, series)| gain.expr() * &series.earlier).sum();
        // The last axis goes first: it reads the tile in storage order, which suits a cold cache.
        convolutions
            .iter()
            .rev()
            .fold(base + pointwise + earlier, |sum, (gain, series)| series.add_to(sum, *gain, self.builder))
    }

    /// The series of (f ± cu)/2, and a factor that was taken out of them.
    fn split_flux(&mut self, axis: Axis, operator: usize) -> (f64, Vec<Series>) {
        let Ends { problem, operators, field, state, .. } = self.ends;
        let flux = &problem.fields[field].flux[axis];
        let velocity = constant_slope(flux, field);
        if let Some(velocity) =
            velocity.filter(|velocity| operators.all[operator].constant_bound() == Some(velocity.abs()))
        {
            // The other half is identically zero.
            let direction = if velocity > 0.0 { Direction::Right } else { Direction::Left };
            return (
                velocity,
                self.series(Term::Flux, operator, velocity, vec![(Some(direction), state[field])], Quantity::ONE),
            );
        }
        let (flux, dissipation) = (self.localized(flux), Parameter::Bound(operator).expr() * state[field].expr());
        let halves = [(Direction::Right, &flux + &dissipation), (Direction::Left, &flux - &dissipation)];
        let halves = halves.map(|(direction, half)| (Some(direction), self.builder.array(&(half * 0.5))));
        (1.0, self.series(Term::Flux, operator, 1.0, halves.into(), Quantity(1.0, Parameter::Bound(operator))))
    }

    /// ∂⁻u and ∂⁺u.
    fn one_sided_gradients(&mut self, axis: Axis, operator: usize) -> [Expr; 2] {
        debug_assert_eq!(self.ends.operators.all[operator].axis, axis);
        let sides = Direction::BOTH.map(|direction| (Some(direction), self.ends.state[self.ends.field]));
        let series = self.series(Term::Gradient, operator, 1.0, sides.into(), Quantity::ONE);
        Direction::BOTH.map(|direction| {
            let series = &series[direction as usize];
            let alpha = Quantity(series.sign(), Parameter::Alpha(operator));
            alpha.expr() * &series.earlier + series.add_to(0.0.into(), alpha, self.builder)
        })
    }

    /// The series of g, and a factor that was taken out of it.
    fn diffusion(&mut self, axis: Axis, operator: usize) -> (f64, Series) {
        let Ends { problem, field, state, .. } = self.ends;
        let term = &problem.fields[field].diffusion[axis];
        let (factor, operand, scale) = match constant_slope(term, field) {
            Some(diffusivity) => (diffusivity, state[field], Quantity::ONE),
            None => (1.0, self.builder.array(&self.localized(term)), Quantity(1.0, Parameter::Bound(operator))),
        };
        (factor, self.series(Term::Diffusion, operator, factor, vec![(None, operand)], scale).remove(0))
    }

    fn has_gradient_in(&self, expr: &Expr) -> bool {
        Axis::ALL.iter().any(|&axis| expr.depends_on(Variable::gradient(self.ends.field, axis)))
    }

    /// A formula of the problem in terms of this stage's values.
    fn localized(&self, expr: &Expr) -> Expr {
        self.ends.localized(expr).substitute(&|variable| {
            let axis = Axis::ALL.into_iter().find(|&axis| variable == Variable::gradient(self.ends.field, axis))?;
            self.gradient[axis].clone()
        })
    }
}

/// The nonzero k of a term that is k·u plus a constant.
fn constant_slope(term: &Expr, field: usize) -> Option<f64> {
    let own = Variable::field(field);
    (term.variables() == [own] && term.is_affine())
        .then(|| term.derivative(own).as_constant())
        .flatten()
        .filter(|&slope| slope != 0.0)
}
