//! Refusing boundary conditions that do not suit the terms of their equation.

use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Side};

use super::{Condition, Equation, Role, at_wall, with_explicit_velocities};
use crate::problem::{Checked, Problem, ProblemError, require};

impl Problem {
    pub(crate) fn check_walls(&self) -> Checked {
        let equations = Equation::all(&with_explicit_velocities(self.clone()));
        equations.iter().try_for_each(|equation| self.grid.axes().try_for_each(|axis| self.check_ends(equation, axis)))
    }

    fn check_ends(&self, equation: &Equation, axis: Axis) -> Checked {
        let field = &self.fields[equation.field];
        let Some(ends) = &equation.ends[axis] else {
            let name = self.grid.name(axis);
            let message = match self.grid.can_wrap(axis) {
                true => format!(
                    "is periodic along {name}, but another field has ends there; give a condition at both to every field \
                     that has a derivative along {name}"
                ),
                false => {
                    let walls = Side::BOTH.into_iter().filter(|&side| !self.grid.is_pole(axis, side));
                    let walls = Vec::from_iter(walls.map(|side| format!("`{name}_{side}`"))).join(" and ");
                    format!("{name} cannot be periodic; give {walls} a condition, such as {{ flux = 0 }}")
                }
            };
            return require(self.is_periodic(axis), field.key("boundary"), message);
        };
        let (diffuses, is_carried) = (equation.order_along(axis) > 1, equation.is_carried(axis));
        let is_other =
            |variable: &Variable| matches!(*variable, Variable::Field { index, .. } if index != equation.field);
        let pointwise = equation.pointwise().expanded();
        let mut of_others = pointwise.variables().iter().copied().filter(is_other);
        let is_driven = of_others.any(|variable| Expr::from(variable).order_along(axis) > 0);
        let is_coupled = is_driven || equation.operand(Role::Flux(axis)).variables().iter().any(is_other);
        let velocity: Expr = equation.velocities(axis).into_iter().sum();
        for side in Side::BOTH {
            let key = field.wall_key(&self.grid, axis, side);
            // The outward velocity is known only if it is constant over the wall. Rounding error, as in sin(π), is no
            // flow.
            let speed = at_wall(&velocity, &self.grid, axis, side).as_constant();
            let outward = speed.filter(|speed| !is_coupled && speed.abs() > 1e-12).map(|speed| speed * side.outward());
            let refusal = match ends[side].uniform() {
                Some(Condition::Outflow) if field.wave.is_some() => continue,
                Some(Condition::Outflow) if diffuses && !is_carried => {
                    "nothing flows here, and diffusion needs data; use `dirichlet` or `neumann`"
                }
                Some(Condition::Outflow) if outward.is_some_and(|speed| speed < 0.0) => {
                    "the flow enters here, so it needs data; use `dirichlet`"
                }
                Some(Condition::Dirichlet(_)) if !diffuses && outward.is_some_and(|speed| speed > 0.0) => {
                    "the flow leaves here, so no value can be imposed; use \"outflow\""
                }
                _ => continue,
            };
            return Err(ProblemError::new(key, refusal));
        }
        Ok(())
    }
}
