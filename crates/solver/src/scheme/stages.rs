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
use convolt_kernels::{Axis, Direction, Mix};

use super::builder::{Builder, Convolved, Request, difference};
use super::probes::Probes;
use super::walls::{Ends, Term, at_time, where_finite};
use super::{Kind, Operand, Operators, Parameter, Program, Quantity, Style, Value};
use crate::{Problem, Quadrature};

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
struct Equation<'a> {
    builder: &'a mut Builder,
    probes: &'a mut Probes,
    ends: Ends<'a>,
    gradient: [Option<Expr>; 3],
}

/// Σ_p D^p v, as the terms that are arrays already and a last convolution still to be combined.
struct Series {
    /// The sweep that it is made of, or none for both.
    direction: Option<Direction>,
    earlier: Expr,
    last: Mix<f64>,
    convolved: Convolved,
    operand: usize,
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
                    let gain = |half: &Series| Quantity(-weight * factor * sign(half), Parameter::Gain(operator));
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
        convolutions.iter().rev().fold(base + pointwise + earlier, |sum, (gain, series)| {
            self.builder.combine(sum, *gain, series.last, &series.convolved, series.operand)
        })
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
            let alpha = Quantity(sign(series), Parameter::Alpha(operator));
            alpha.expr() * &series.earlier
                + self.builder.combine(0.0.into(), alpha, series.last, &series.convolved, series.operand)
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

    /// Convolves each member again and again, up to the order. Only the first convolution can be
    /// WENO; its filter σ then goes inside the later ones: t₁ = Dv, t₂ = D(σt₁), t₃ = (D − D_0)(σt₂).
    fn series(
        &mut self,
        term: Term,
        operator: usize,
        factor: f64,
        mut members: Vec<(Option<Direction>, Value)>,
        scale: Quantity,
    ) -> Vec<Series> {
        let problem = self.ends.problem;
        let order = problem.time.order;
        let weno = (problem.method.quadrature == Quadrature::Weno).then_some(scale);
        let filtered = weno.is_some() && order > 1 && term != Term::Diffusion;
        let axis = self.ends.operators.all[operator].axis;
        let mut digests: Vec<_> = members
            .iter()
            .map(|member| {
                (order > 1 && weno.is_none()).then(|| self.builder.digest(member.1, operator, axis, order))?
            })
            .collect();
        let mut filters = Vec::new();
        let mut earlier = vec![Expr::from(0.0); members.len()];
        for power in 1.. {
            let mix = |direction: Option<Direction>| match direction {
                Some(own) if power == 3 => {
                    Mix { operand: 0.0, sweeps: Direction::BOTH.map(|way| Some(if way == own { -0.5 } else { 0.5 })) }
                }
                _ => difference(direction),
            };
            let mut values: Vec<Value> = members.iter().map(|member| member.1).collect();
            values.dedup();
            let operand_of = |member: usize| member.min(values.len() - 1);
            let sweeps = members.iter().enumerate().flat_map(|(member, &(direction, _))| {
                Direction::BOTH
                    .into_iter()
                    .filter(move |&way| mix(direction).sweeps[way].is_some())
                    .map(move |way| (operand_of(member), way))
            });
            let operands = values.iter().enumerate().map(|(index, &value)| {
                let partner = (term != Term::Flux || values.len() == 2).then_some(values.len() - 1 - index);
                let mut walls = self.ends.walls(axis, term, power, (index, partner), members[index].0, factor);
                walls.iter_mut().for_each(|walls| self.probes.complete(walls, &self.ends, self.builder));
                Operand { value, digest: digests[index], walls }
            });
            let operands = operands.collect();
            let request = Request {
                name: self.name(term, axis, power),
                axis,
                operator,
                operands,
                sweeps: sweeps.collect(),
                weno: weno.filter(|_| power == 1),
                filtered: filtered && power == 1,
            };
            let convolved = self.builder.convolve(request);

            if power == order {
                let finish = |(member, (earlier, (direction, _))): (usize, (Expr, (Option<Direction>, Value)))| {
                    let mut last = mix(direction);
                    last.operand += f64::from(power > 1 && !filtered);
                    Series { direction, earlier, last, convolved: convolved.clone(), operand: operand_of(member) }
                };
                return earlier.into_iter().zip(members).enumerate().map(finish).collect();
            }
            for (member, (direction, operand)) in members.iter_mut().enumerate() {
                if power == 1 {
                    filters.push(
                        direction.and_then(|direction| self.builder.filter(&convolved, operand_of(member), direction)),
                    );
                }
                digests[member] = self.builder.convolve_digest(mix(*direction), &convolved, operand_of(member));
                let next =
                    self.builder.combine(0.0.into(), Quantity::ONE, mix(*direction), &convolved, operand_of(member));
                *operand = self.builder.array(&filters[member].as_ref().map_or(next.clone(), |filter| filter * &next));
                // Unfiltered, the last operand is also a term, and its convolution adds it for free.
                if filtered || power + 1 < order {
                    earlier[member] = &earlier[member] + next;
                }
            }
        }
        unreachable!("the loop returns at the order")
    }

    /// Names an exchange by its axis, and by whatever else could differ between two of them.
    fn name(&self, term: Term, axis: Axis, power: usize) -> String {
        let Ends { problem, field, .. } = self.ends;
        let terms = &problem.fields[field];
        let is_present = [&terms.flux[axis], &terms.diffusion[axis]].map(|term| !term.variables().is_empty());
        let count = is_present.iter().filter(|&&is| is).count()
            + usize::from(terms.hamiltonian.depends_on(Variable::gradient(field, axis)));
        let mut name = axis.to_string();
        if problem.fields.len() > 1 {
            name += &format!(" of {}", terms.name);
        }
        if count > 1 {
            name += &format!(" {term:?}").to_lowercase();
        }
        if problem.time.order > 1 {
            name += &format!(" D{power} stage {}", self.builder.stage() + 1);
        }
        name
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

/// The sign in front of α in ∂⁻ and ∂⁺.
fn sign(series: &Series) -> f64 {
    if series.direction == Some(Direction::Left) { -1.0 } else { 1.0 }
}

/// The nonzero k of a term that is k·u plus a constant.
fn constant_slope(term: &Expr, field: usize) -> Option<f64> {
    let own = Variable::field(field);
    (term.variables() == [own] && term.is_affine())
        .then(|| term.derivative(own).as_constant())
        .flatten()
        .filter(|&slope| slope != 0.0)
}
