//! Boundary conditions, as rules for continuing each operand past the ends of its axis.
//!
//! A wall is a mirror: the field is odd about a Dirichlet end and even about a Neumann end. A mirror
//! also turns a rightward sweep into a leftward one, so the two halves of a pair swap. Data enter
//! as Taylor terms, whose derivatives come from the data through the equation.
//!
//! An outflow continues each operand linearly, as its own odd image, and imposes nothing.

use convolt_expr::{Binary, Expr, Variable};
use convolt_kernels::{Axis, Direction, Side};

use super::{Kind, Operators, Parameter, Value, Wall};
use crate::{Boundary, Field, Problem};

/// What a series of convolutions differentiates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Term {
    Flux,
    Gradient,
    Diffusion,
    Wave,
}

/// The ends of one field at one stage.
pub(super) struct Ends<'a> {
    pub(super) problem: &'a Problem,
    pub(super) operators: &'a Operators,
    pub(super) field: usize,
    pub(super) state: &'a [Value],
    pub(super) time: Expr,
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

    pub(super) fn dirichlet_data(&self) -> Vec<(Axis, Side, Expr)> {
        let ends = Axis::ALL.into_iter().flat_map(|axis| Side::BOTH.map(|side| (axis, side)));
        ends.filter_map(|(axis, side)| match &self.terms().boundary[axis].as_ref()?[side] {
            Boundary::Dirichlet(data) => Some((axis, side, self.localized(data))),
            _ => None,
        })
        .collect()
    }

    /// The rules for the operand of the `power`-th convolution of a term, which has been divided
    /// by `factor`. `own` and `partner` are places in the exchange.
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
        Some(Side::BOTH.map(|side| {
            let end = End { ends: self, axis, side };
            let (sign, partner, polynomial) = match &boundaries[side] {
                Boundary::Outflow => (-1.0, Some(own), None),
                Boundary::Dirichlet(_) => (-1.0, partner, end.dirichlet_terms(term, power)),
                Boundary::Neumann(data) => (1.0, partner, end.neumann_terms(term, power, direction, data)),
            };
            // A flux has the opposite parity to its field.
            let is_flipped = term == Term::Flux && !matches!(boundaries[side], Boundary::Outflow);
            let polynomial =
                polynomial.unwrap_or_else(|| taylor(1, 0.0.into())).map(|coefficient| coefficient / factor);
            Wall { sign: if is_flipped { -sign } else { sign }, partner, polynomial }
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
    /// The equation at the wall fixes ∂f − ∂²g along the normal. With one of the two, that is its
    /// value. With both, the transport is estimated from inside and the diffusion takes the rest.
    fn dirichlet_terms(&self, term: Term, power: usize) -> Option<[Expr; 3]> {
        if power > 1 || !matches!(term, Term::Flux | Term::Diffusion) {
            return None;
        }
        let terms = self.ends.terms();
        let flux = terms.flux[self.axis].along(self.axis);
        let crosses = terms.hamiltonian.depends_on(Variable::gradient(self.ends.field, self.axis));
        let (normal, tangential) =
            if crosses { (terms.hamiltonian.clone(), 0.0.into()) } else { (0.0.into(), terms.hamiltonian.clone()) };
        let known = self.rate(0)
            + self.known(&tangential)
            + self.other_terms().iter().map(|term| self.known(term)).sum::<Expr>();
        let curvature = self.trust() * (&known + self.known(&flux) + self.known(&normal));
        let slope = &curvature - known - self.trust() * self.known(&normal);
        Some(if term == Term::Flux { taylor(1, slope * self.side.outward()) } else { taylor(2, curvature) })
    }

    fn neumann_terms(&self, term: Term, power: usize, direction: Option<Direction>, data: &Expr) -> Option<[Expr; 3]> {
        let Ends { operators, field, .. } = *self.ends;
        let data = self.ends.localized(data);
        match (term, power) {
            (Term::Gradient | Term::Wave, 1) => Some(taylor(1, data * 2.0)),
            (Term::Flux, 1) => {
                let speed = Parameter::Bound(operators.find(field, self.axis, Kind::Transport)?).expr();
                Some(taylor(1, speed * data * if direction == Some(Direction::Left) { -1.0 } else { 1.0 }))
            }
            (Term::Diffusion, 1) => {
                let slope = self.known(&self.ends.terms().diffusion[self.axis].along(self.axis)) * self.side.outward();
                Some([slope * 2.0, 0.0.into(), self.third_derivative() / 3.0])
            }
            (Term::Diffusion, 2) => {
                let alpha = Parameter::Alpha(operators.find(field, self.axis, Kind::Diffusion)?).expr();
                Some(taylor(1, self.third_derivative() * -2.0 / (&alpha * &alpha)))
            }
            _ => None,
        }
    }

    /// ∂³g along the outward normal, from the normal derivative of the equation. It takes two
    /// convolutions for its effects on the flux through the wall to cancel.
    fn third_derivative(&self) -> Expr {
        if self.ends.problem.time.order == 1 {
            return 0.0.into();
        }
        let terms = self.ends.terms();
        let slope = |term: &Expr| self.known(&term.along(self.axis));
        let transport = slope(&terms.flux[self.axis].along(self.axis)) + slope(&terms.hamiltonian);
        self.trust()
            * (self.rate(1) + transport + self.other_terms().iter().map(slope).sum::<Expr>())
            * self.side.outward()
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
        self.datum(self.ends.field, order)
            .map_or(0.0.into(), |datum| self.ends.localized(&datum.derivative(Variable::Time)))
    }

    /// A field's `order`-th derivative along the axis, if its condition here prescribes that.
    fn datum(&self, field: usize, order: u8) -> Option<Expr> {
        match (&self.ends.problem.fields[field].boundary[self.axis].as_ref()?[self.side], order) {
            (Boundary::Dirichlet(data), 0) => Some(data.clone()),
            (Boundary::Neumann(data), 1) => Some(data * self.side.outward()),
            _ => None,
        }
    }

    /// A term's value on the wall, from the data and else from one-sided differences. It is left
    /// out if it needs a tangential derivative that the data do not give.
    fn known(&self, term: &Expr) -> Expr {
        let on_wall = |variable| {
            let Variable::Field { index, mut derivatives } = variable else { return Some(Expr::from(variable)) };
            let order = std::mem::take(&mut derivatives[self.axis]);
            let tangents = Axis::ALL.into_iter().flat_map(|axis| std::iter::repeat_n(axis, derivatives[axis].into()));
            match (self.datum(index, order), order, derivatives) {
                (Some(datum), ..) => Some(tangents.fold(datum, |datum, axis| datum.along(axis))),
                (None, 0, [0, 0, 0]) => Some(self.ends.state[index].expr()),
                (None, 1 | 2, [0, 0, 0]) => Some(self.ends.state[index].derivative(self.axis, order)),
                _ => None,
            }
        };
        // A missing derivative may have a factor that the data make zero, so substitute before judging.
        const MISSING: Variable = Variable::Parameter(usize::MAX);
        let value = term.substitute(&|variable| Some(on_wall(variable).unwrap_or(MISSING.into())));
        let value = value.substitute(&|variable| (variable == Variable::Time).then(|| self.ends.time.clone()));
        // Where a formula is singular on the wall, such as a cone's slope at its tip, it is left out too.
        let is_finite = value.apply(convolt_expr::Unary::Abs).combine(Binary::Less, f64::INFINITY);
        if value.depends_on(MISSING) { 0.0.into() } else { is_finite.select(value, 0.0) }
    }

    /// How far diffusion's Taylor terms can be trusted: 1/(1 + Pe²), with the Péclet number taken
    /// over diffusion's reach 1/α. That is 1 − O(Δt), so it costs no order, and it keeps the
    /// differences from inside from feeding back at large steps.
    fn trust(&self) -> Expr {
        let Ends { operators, field, .. } = *self.ends;
        let Some(operator) = operators.find(field, self.axis, Kind::Diffusion) else { return 0.0.into() };
        let terms = self.ends.terms();
        let velocity = terms.flux[self.axis].derivative(Variable::field(field))
            + terms.hamiltonian.derivative(Variable::gradient(field, self.axis));
        let conductance =
            (Parameter::Bound(operator).expr() * Parameter::Alpha(operator).expr()).combine(Binary::Max, 1e-100);
        1.0 / (1.0 + (self.known(&velocity) / conductance).pow(2.0))
    }
}
