//! The gradients of the fields in wall data. Across the wall they are one-sided differences of order 2, and along it the
//! scheme's central ones. Neither uses a boundary condition, so no condition can come to depend on itself.

use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Side};

use crate::model::Equation;
use crate::space::{Stage, Use};

impl Stage<'_> {
    /// Forms the derivatives along the walls that any wall data use, unless this stage has them.
    pub(crate) fn form_wall_gradients(&mut self) {
        for (normal, _, end) in self.model.equations.iter().flat_map(Equation::all_ends) {
            for variable in end.formulas().flat_map(Expr::variables) {
                if let Some((field, axis)) = as_gradient(*variable).filter(|&(_, axis)| axis != normal) {
                    self.once(Use::Output, &(*variable).into(), |stage| {
                        stage.free_derivative(stage.state[field], axis, 1)
                    });
                }
            }
        }
    }

    /// A formula on a wall in terms of arrays, after [`Stage::form_wall_gradients`].
    pub(crate) fn on_wall(&self, formula: &Expr, normal: Axis, side: Side) -> Expr {
        self.localized(&formula.substitute(&|variable| {
            let (field, axis) = as_gradient(variable)?;
            Some(match axis == normal {
                true => self.one_sided((axis, side, 0), [1, 2], |point| self.state[field].at_depth(point)),
                false => self.made(Use::Output, &variable.into()).expect("the wall gradients have been formed").expr(),
            })
        }))
    }

    /// The same for a formula at all points, which only matters on the walls.
    pub(crate) fn at_wall_points(&mut self, formula: &Expr) -> Expr {
        let in_arrays = formula.rewrite(&mut |part| {
            let (field, axis) = as_gradient(part.as_variable()?)?;
            let order = std::mem::replace(&mut self.order, 2);
            let slope =
                self.made(Use::Output, part).unwrap_or_else(|| self.free_derivative(self.state[field], axis, 1));
            self.order = order;
            Some(slope.expr())
        });
        self.localized(&in_arrays)
    }
}

fn as_gradient(variable: Variable) -> Option<(usize, Axis)> {
    let Variable::Field { index, .. } = variable else { return None };
    Axis::ALL.into_iter().find(|&axis| variable == Variable::gradient(index, axis)).map(|axis| (index, axis))
}
