//! Boundary conditions, as rules for continuing each operand past the ends of its axis.
//!
//! A wall is a mirror: the field is odd about a Dirichlet end and even about a Neumann end. A mirror
//! also turns a rightward sweep into a leftward one, so the two halves of a pair swap. Data enter
//! as Taylor terms, whose derivatives come from the data through the equation.
//!
//! Where the flow crosses a wall, the mirror image is no solution, and some of its modes would be
//! extrapolated and never damped. There, and at an outflow, an image that extrapolates turns over
//! as the kernel grows to span the grid, and operands that are small already get their own even
//! image, which is the most stable and costs no order.

use convolt_expr::{Binary, Expr, Unary, Variable};
use convolt_kernels::{Axis, Direction, Side};

use super::{Kind, Operators, Parameter, Reflection, Value, Wall};
use crate::{Boundary, Field, Problem};

/// What a series of convolutions differentiates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Term {
    Flux,
    Gradient,
    Diffusion,
    /// The field itself, with no regard for its equation: in the wave equation, and to estimate derivatives.
    Plain,
}

/// The ends of one field at one stage.
#[derive(Clone)]
pub(super) struct Ends<'a> {
    pub(super) problem: &'a Problem,
    pub(super) operators: &'a Operators,
    pub(super) field: usize,
    pub(super) state: &'a [Value],
    pub(super) time: Expr,
}

/// A formula, but zero where it is singular, as a cone's slope is at its tip.
pub(super) fn where_finite(value: Expr) -> Expr {
    value.apply(Unary::Abs).combine(Binary::Less, f64::INFINITY).select(value, 0.0)
}

pub(super) fn at_time(data: &Expr, time: &Expr) -> Expr {
    data.substitute(&|variable| (variable == Variable::Time).then(|| time.clone()))
}

/// Whether some end of a field is more than a mirror: an outflow, or a wall that the flow crosses.
pub(super) fn has_open_end(problem: &Problem, operators: &Operators, field: usize) -> bool {
    let state: Vec<Value> = (0..problem.fields.len()).map(Value).collect();
    let ends = &Ends { problem, operators, field, state: &state, time: Parameter::Time.expr() };
    problem.grid.axes().any(|axis| {
        let mut boundaries = ends.terms().boundary[axis].iter().flatten().zip(Side::BOTH);
        boundaries
            .any(|(boundary, side)| matches!(boundary, Boundary::Outflow) || End { ends, axis, side }.is_crossed())
    })
}

impl Ends<'_> {
    fn terms(&self) -> &Field {
        &self.problem.fields[self.field]
    }

    /// A formula of the problem with the time and the fields of this stage put in.
    pub(super) fn localized(&self, expr: &Expr) -> Expr {
        expr.substitute(&|variable| match variable {
            Variable::Time => Some(self.time.clone()),
            Variable::Field { index, derivatives: [0, 0, 0] } => Some(self.state[index].expr()),
            _ => None,
        })
    }

    /// The field's Dirichlet ends, each with the `value` to impose for its data.
    pub(super) fn dirichlet_data(&self, value: impl Fn(&Expr) -> Expr) -> Vec<(Axis, Side, Expr)> {
        let ends = Axis::ALL.into_iter().flat_map(|axis| Side::BOTH.map(|side| (axis, side)));
        ends.filter_map(|(axis, side)| match &self.terms().boundary[axis].as_ref()?[side] {
            Boundary::Dirichlet(data) => Some((axis, side, value(data))),
            _ => None,
        })
        .collect()
    }

    /// The rules for the operand of the `power`-th convolution of a term, which has been divided
    /// by `factor`. `own` and `partner` are places in the exchange. A derivative of a field that
    /// the data do not give is left in the Taylor terms as a variable.
    pub(super) fn walls(
        &self,
        axis: Axis,
        term: Term,
        power: usize,
        (own, partner): (usize, Option<usize>),
        direction: Option<Direction>,
        factor: f64,
    ) -> Option<[Wall; 2]> {
        let boundaries = self.terms().boundary[axis].as_ref()?;
        // A flux has the opposite parity to its field.
        let mirror = |sign: f64, fades| Reflection { sign: if term == Term::Flux { -sign } else { sign }, fades };
        Some(Side::BOTH.map(|side| {
            let end = End { ends: self, axis, side };
            let is_crossed = matches!(term, Term::Flux | Term::Gradient) && end.is_crossed();
            let (reflection, partner, polynomial) = match &boundaries[side] {
                Boundary::Outflow if power == 1 || !matches!(term, Term::Flux | Term::Gradient) => {
                    (Reflection { sign: -1.0, fades: 1 }, Some(own), None)
                }
                Boundary::Outflow => (Reflection::NONE, Some(own), None),
                _ if is_crossed && power == 3 => (Reflection::NONE, Some(own), None),
                Boundary::Dirichlet(_) if is_crossed && term == Term::Gradient => {
                    (Reflection::NONE, None, (power == 1).then(|| end.inflow_slope()))
                }
                Boundary::Dirichlet(_) => (mirror(-1.0, 0), partner, end.dirichlet_terms(term, power)),
                Boundary::Neumann(data) => (
                    mirror(1.0, (is_crossed && term == Term::Flux).into()),
                    partner,
                    end.neumann_terms(term, power, direction, data),
                ),
            };
            let polynomial =
                polynomial.unwrap_or_else(|| taylor(1, 0.0.into())).map(|coefficient| coefficient / factor);
            Wall { reflection, partner, polynomial }
        }))
    }
}

/// The polynomial with this one term.
fn taylor(degree: usize, coefficient: Expr) -> [Expr; 3] {
    std::array::from_fn(|k| if k + 1 == degree { coefficient.clone() } else { 0.0.into() })
}

struct End<'a> {
    ends: &'a Ends<'a>,
    axis: Axis,
    side: Side,
}

impl End<'_> {
    fn operator(&self, kind: Kind) -> Option<usize> {
        self.ends.operators.find(self.ends.field, self.axis, kind)
    }

    /// ∂f/∂u and ∂H/∂u_a, anywhere.
    fn velocities(&self) -> [Expr; 2] {
        let (terms, field) = (self.ends.terms(), self.ends.field);
        [
            terms.flux[self.axis].derivative(Variable::field(field)),
            terms.hamiltonian.derivative(Variable::gradient(field, self.axis)),
        ]
    }

    /// Their sum on the wall.
    fn velocity(&self) -> Expr {
        self.known(&self.velocities().into_iter().sum())
    }

    /// Whether either velocity on the wall is other than zero. A formula such as sin(x)·cos(y) shows that
    /// only in numbers, so it is tried at a few arbitrary points, times and states.
    fn is_crossed(&self) -> bool {
        const ROUNDING: f64 = 1e-12;
        let Problem { grid, time, .. } = self.ends.problem;
        let speed = self.known(&self.velocities().iter().map(|own| own.apply(Unary::Abs)).sum());
        let speed_at = |trial: u32, depth: f64| {
            let arbitrary = |salt: usize| (f64::from(trial) * (salt as f64 + 1.5).sqrt()).fract();
            speed.value(&|variable| match variable {
                Variable::Position(axis) => {
                    let share = if axis == self.axis {
                        (self.side as usize as f64 - depth).abs()
                    } else {
                        arbitrary(axis as usize)
                    };
                    grid.lower[axis as usize] + share * (grid.upper[axis as usize] - grid.lower[axis as usize])
                }
                Variable::Time | Variable::Parameter(_) => time.start + arbitrary(3) * (time.end - time.start) / 2.0,
                _ => 4.0 * arbitrary(4) - 2.0,
            })
        };
        let largest = |depth| (1..=64).map(|trial| speed_at(trial, depth)).fold(0.0, f64::max);
        largest(0.0) > ROUNDING * largest(0.382)
    }

    /// The field's slope where a Hamiltonian carries Dirichlet data in: an estimate from inside, put
    /// right by a damped Newton step on the equation unless diffusion rules there.
    fn inflow_slope(&self) -> [Expr; 3] {
        const DAMPING: f64 = 0.1;
        let (terms, velocity) = (self.ends.terms(), self.velocity());
        let others =
            self.other_terms().into_iter().chain([terms.flux[self.axis].along(self.axis), terms.hamiltonian.clone()]);
        let residual = self.rate(0) + others.map(|term| self.known(&term)).sum::<Expr>();
        let least =
            self.operator(Kind::Transport).map_or(0.0.into(), |operator| Parameter::Bound(operator).expr() * DAMPING);
        let correction = where_finite(
            (1.0 - self.trust()) * residual * &velocity / velocity.pow(2.0).combine(Binary::Max, least.pow(2.0)),
        );
        taylor(1, (Expr::gradient(self.ends.field, self.axis) - correction) * self.side.outward())
    }

    /// The equation at the wall fixes ∂f − ∂²g along the normal. With one of the two, that is its
    /// value. With both, the transport is estimated from inside and the diffusion takes the rest.
    fn dirichlet_terms(&self, term: Term, power: usize) -> Option<[Expr; 3]> {
        if power > 1 || !matches!(term, Term::Flux | Term::Diffusion) {
            return None;
        }
        let terms = self.ends.terms();
        let (flux, hamiltonian) = (self.known(&terms.flux[self.axis].along(self.axis)), self.known(&terms.hamiltonian));
        let crosses = terms.hamiltonian.depends_on(Variable::gradient(self.ends.field, self.axis));
        let (normal, tangential) = if crosses { (hamiltonian, 0.0.into()) } else { (0.0.into(), hamiltonian) };
        let known = self.rate(0) + tangential + self.other_terms().iter().map(|term| self.known(term)).sum::<Expr>();
        Some(match term {
            Term::Flux => taylor(1, (self.trust() * (&known + flux) - known) * self.side.outward()),
            _ => taylor(2, self.trust() * (known + flux + normal)),
        })
    }

    /// The normal derivative of the equation fixes ∂²f − ∂³g in the same way. Each of those takes
    /// two convolutions for its effects at the wall to cancel.
    fn neumann_terms(&self, term: Term, power: usize, direction: Option<Direction>, data: &Expr) -> Option<[Expr; 3]> {
        let (terms, data, outward) = (self.ends.terms(), self.ends.localized(data), self.side.outward());
        let slope = |term: &Expr| self.known(&term.along(self.axis));
        let known = self.rate(1) + slope(&terms.hamiltonian) + self.other_terms().iter().map(slope).sum::<Expr>();
        let weight = f64::from(self.ends.problem.time.order > 1);
        // A Hamiltonian brings in the field's own curvature. The flux's longer kernel would amplify its estimate.
        let curvature = Variable::Field {
            index: self.ends.field,
            derivatives: Axis::ALL.map(|axis| 2 * u8::from(axis == self.axis)),
        };
        let given = known.substitute(&|variable| (variable == curvature).then(|| 0.0.into()));
        let flux_curvature = (self.trust() - 1.0) * given * weight;
        let third_derivative =
            self.trust() * (known + slope(&terms.flux[self.axis].along(self.axis))) * (weight * outward);
        let half = if direction == Some(Direction::Left) { -1.0 } else { 1.0 };
        let alpha = |kind| Some(Parameter::Alpha(self.operator(kind)?).expr());
        match (term, power) {
            (Term::Gradient | Term::Plain, 1) => Some(taylor(1, data * 2.0)),
            (Term::Flux, 1) => Some([
                Parameter::Bound(self.operator(Kind::Transport)?).expr() * data * half,
                flux_curvature / 2.0,
                0.0.into(),
            ]),
            (Term::Flux, 2) => Some(taylor(1, flux_curvature * (half * outward) / alpha(Kind::Transport)?)),
            (Term::Diffusion, 1) => {
                Some([slope(&terms.diffusion[self.axis]) * (2.0 * outward), 0.0.into(), third_derivative / 3.0])
            }
            (Term::Diffusion, 2) => Some(taylor(1, third_derivative * -2.0 / alpha(Kind::Diffusion)?.pow(2.0))),
            _ => None,
        }
    }

    /// The source and the terms along the other axes, as they stand beside u_t.
    fn other_terms(&self) -> Vec<Expr> {
        let terms = self.ends.terms();
        let axes = self.ends.problem.grid.axes().filter(|&axis| axis != self.axis);
        let along =
            axes.flat_map(|axis| [terms.flux[axis].along(axis), -terms.diffusion[axis].along(axis).along(axis)]);
        along.chain([-&terms.source]).collect()
    }

    /// The rate of change of the field's `order`-th derivative along the axis, which the data give.
    fn rate(&self, order: u8) -> Expr {
        self.datum(self.ends.field, order).map_or(0.0.into(), |datum| self.known(&datum.derivative(Variable::Time)))
    }

    /// A field's `order`-th derivative along the axis, if its condition here prescribes that.
    fn datum(&self, field: usize, order: u8) -> Option<Expr> {
        match (&self.ends.problem.fields[field].boundary[self.axis].as_ref()?[self.side], order) {
            (Boundary::Dirichlet(data), 0) => Some(data.clone()),
            (Boundary::Neumann(data), 1) => Some(data * self.side.outward()),
            _ => None,
        }
    }

    /// A term's value on the wall, from the data as far as they give it.
    fn known(&self, term: &Expr) -> Expr {
        let from_data = term.substitute(&|variable| {
            let Variable::Field { index, mut derivatives } = variable else { return None };
            let datum = self.datum(index, std::mem::take(&mut derivatives[self.axis]))?;
            let tangents = Axis::ALL.into_iter().flat_map(|axis| std::iter::repeat_n(axis, derivatives[axis].into()));
            Some(tangents.fold(datum, |datum, axis| datum.along(axis)))
        });
        where_finite(self.ends.localized(&from_data))
    }

    /// How far diffusion's Taylor terms can be trusted: 1/(1 + Pe²), with the Péclet number taken
    /// over diffusion's reach 1/α. That is 1 − O(Δt), so it costs no order, and it keeps estimates
    /// from inside from feeding back at large steps.
    fn trust(&self) -> Expr {
        let Some(operator) = self.operator(Kind::Diffusion) else { return 0.0.into() };
        let conductance =
            (Parameter::Bound(operator).expr() * Parameter::Alpha(operator).expr()).combine(Binary::Max, 1e-100);
        1.0 / (1.0 + (self.velocity() / conductance).pow(2.0))
    }
}
