//! Refusing a wave's `rate` that is ill posed, and walls that cannot close it.

use convolt_expr::forms::{magnitude, where_finite};
use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Side};

use super::waves::NormalFlux;
use super::{in_unknowns, rate_of};
use crate::model::{Condition, Equation, maximum_at_start};
use crate::problem::{Checked, Problem, ProblemError};

/// A factor that vanishes somewhere, or a form that is only just definite, may be off by this share of its size.
const ROUNDING: f64 = 1e-12;

pub(crate) fn check_wave_rates(problem: &Problem) -> Checked {
    for (field, equation) in problem.fields.iter().zip(&in_unknowns(problem)).filter(|(field, _)| !field.rate.is_zero())
    {
        let Some(rate) = rate_of(problem, equation.field) else { continue };
        let wave = Acceleration { problem, equation, rate, sum: equation.right_side() };
        if let Some(cause) = wave.growth() {
            let message = format!("lets short waves grow without bound: {cause}");
            return Err(ProblemError::new(field.key("rate"), message));
        }
        for (axis, side, end) in equation.all_ends() {
            if let Some(refusal) = end.conditions().find_map(|condition| wave.refusal(axis, side, condition)) {
                return Err(ProblemError::new(field.wall_key(&problem.grid, axis, side), refusal));
            }
        }
    }
    Ok(())
}

/// One wave's u_tt.
struct Acceleration<'a> {
    problem: &'a Problem,
    equation: &'a Equation,
    /// The unknown that is its u_t.
    rate: usize,
    sum: Expr,
}

impl Acceleration<'_> {
    /// The unknown and the orders of each derivative in it.
    fn derivatives(&self) -> impl Iterator<Item = (usize, [u8; 3])> {
        self.sum.variables().iter().filter_map(|variable| match *variable {
            Variable::Field { index, derivatives } if derivatives != [0; 3] => Some((index, derivatives)),
            _ => None,
        })
    }

    /// What multiplies an unknown's derivative along these axes.
    fn coefficient(&self, index: usize, axes: &[Axis]) -> Expr {
        let derivatives = Axis::ALL.map(|axis| axes.iter().filter(|&&other| other == axis).count() as u8);
        self.sum.derivative(Variable::Field { index, derivatives })
    }

    /// Whether a sample of the grid shows that a formula is positive somewhere at the start, by more than rounding. Fields
    /// and arrays have not been read yet, so a formula with one counts as not.
    fn is_positive_somewhere(&self, formula: &Expr) -> bool {
        let maximum = |formula: Expr| maximum_at_start(self.problem, &where_finite(formula));
        !formula.has_fields()
            && !formula.has_data()
            && maximum(formula.clone()) > ROUNDING * maximum(magnitude(formula))
    }

    /// Why short waves grow, if the coefficients show that. Derivatives of other unknowns can make up for any sign, so an
    /// equation that has some passes.
    fn growth(&self) -> Option<String> {
        let (grid, u) = (&self.problem.grid, self.equation.field);
        if self.derivatives().any(|(index, _)| index != u && index != self.rate) {
            return None;
        }
        let is_second_order_in_u = self.sum.order() == 2 && self.derivatives().all(|(index, _)| index == u);
        let pairs = grid.axes().flat_map(|other| Axis::first(other as usize).map(move |axis| [axis, other]));
        let across = || pairs.filter(|_| is_second_order_in_u).find_map(|pair| self.growth_across(pair));
        grid.axes().find_map(|axis| self.growth_along(axis)).or_else(across)
    }

    fn growth_along(&self, axis: Axis) -> Option<String> {
        let (u, v, order) = (self.equation.field, self.rate, self.sum.order_along(axis));
        let (name, along) = (&self.problem.fields[u].name, self.problem.grid.name(axis));
        let order_of_v = self.derivatives().filter(|&(index, _)| index == v).map(|(_, orders)| orders[axis]).max();
        let (order_of_v, suffix) = (usize::from(order_of_v.unwrap_or(0)), along.repeat(order));
        // Waves need the same signs as damping does: a second derivative with a plus, and a fourth with a minus.
        let (sign, wrong) = if order == 2 { (-1.0, "negative") } else { (1.0, "positive") };
        let highest = |unknown: usize| self.coefficient(unknown, &vec![axis; order]);
        let has_wrong_sign = |unknown| order % 2 == 0 && self.is_positive_somewhere(&(highest(unknown) * sign));
        Some(match order_of_v {
            _ if order == 0 => return None,
            0 if order % 2 == 1 && !highest(u).is_zero() => {
                format!("the highest derivative along {along}, {name}_{suffix}, is odd; add a higher, even one")
            }
            0 if has_wrong_sign(u) => format!("the whole factor of {name}_{suffix} is {wrong}; check its sign"),
            // The central difference of u_t is blind to the grid's shortest waves, which then see that factor alone.
            1 if has_wrong_sign(u) => format!(
                "the whole factor of {name}_{suffix} is {wrong}; check its sign, or write a flow that is faster than \
                 its waves as a first-order system with `flux`"
            ),
            2.. if has_wrong_sign(v) => format!("the factor of {name}_t_{suffix} is {wrong}; check its sign"),
            _ => return None,
        })
    }

    fn growth_across(&self, [first, second]: [Axis; 2]) -> Option<String> {
        let (grid, u) = (&self.problem.grid, self.equation.field);
        let [a, b, c] = [[first, first], [first, second], [second, second]].map(|axes| self.coefficient(u, &axes));
        let (name, x, y) = (&self.problem.fields[u].name, grid.name(first), grid.name(second));
        self.is_positive_somewhere(&(&b * &b - a * c * (4.0 + ROUNDING))).then(|| {
            format!(
                "the factor of {name}_{x}{y} is over twice the geometric mean of those of {name}_{x}{x} and \
                 {name}_{y}{y}; lower it"
            )
        })
    }

    fn refusal(&self, axis: Axis, side: Side, condition: &Condition) -> Option<&'static str> {
        let flux = NormalFlux::of(self.problem, self.equation, self.rate, axis);
        let crosses = |unknown: usize, has_orders: &dyn Fn([u8; 3]) -> bool| {
            self.derivatives().any(|(index, orders)| index == unknown && orders[axis] > 0 && has_orders(orders))
        };
        let is_mixed = |orders: [u8; 3]| orders[axis] == 1 && orders.iter().sum::<u8>() == 2;
        let has_own =
            |order: u8| [self.equation.field, self.rate].iter().any(|&own| crosses(own, &|at| at[axis] == order));
        Some(match (condition, flux.as_slope(side, condition)) {
            _ if has_own(3) && !has_own(4) => {
                "a third derivative needs one condition at one end and two at the other, which cannot be given; make \
                 this axis periodic, or add a small fourth derivative"
            }
            (Condition::Dirichlet(_), _) => return None,
            // The normal slope is then oblique to the flux, and each reflection amplifies short waves.
            _ if crosses(self.equation.field, &is_mixed) => {
                "the wave's rate has a mixed derivative across this wall, which only `dirichlet` keeps stable; use \
                 that, behind a layer that damps u_t if waves are to leave"
            }
            (Condition::Outflow, None) => {
                "an outflow lets a wave leave at one speed, and the rate gives it no such speed across this wall; use \
                 `dirichlet` or `neumann`, behind a layer that damps u_t"
            }
            (_, None) => {
                "the flux of this wave across the wall is not set by its slope alone, so it cannot be imposed; use \
                 `neumann` or `dirichlet`"
            }
            (_, Some(slope)) if slope.data().is_some_and(Expr::has_fields) && crosses(self.rate, &|_| true) => {
                "the rate differentiates u_t across this wall, where its slope is not known if that of the wave \
                 depends on the fields; use `dirichlet`, or `neumann` data with no field in them"
            }
            _ => return None,
        })
    }
}
