//! u_tt = c²Δu + s.
//!
//! The state is u and its rate v = (uⁿ − uⁿ⁻¹)/Δt. With k the mean of this step and the last,
//!
//! ```text
//! w = u + Δt v + Δt k s
//! order 1:  u ← Π_a I_0,a w                  α = 1/(c√(Δt k))
//! order 2:  u ← w − Δt k c²α² Σ_a D_0,a u    α = β/(cΔt)
//! ```
//!
//! At a constant step these are the usual three-level schemes. A last step of zero gives the
//! start-up step from the initial rate, and a change of step needs no restart.

use convolt_kernels::{Direction, Mix};

use super::builder::{Builder, Request, difference};
use super::walls::{Ends, Term};
use super::{Operand, Operators, Parameter, Program, Quantity, Style};
use crate::Problem;

pub(super) fn step(problem: &Problem, operators: &Operators, style: Style) -> Program {
    let count = problem.fields.len();
    let (mut builder, state) = Builder::new(style, 2 * count);
    let (step, is_damped) = (Parameter::Step.expr(), problem.time.order == 1);
    let (mut fields, mut rates) = (Vec::new(), Vec::new());
    for (field, terms) in problem.fields.iter().enumerate() {
        let (old, rate) = (state[field], state[count + field]);
        let ends = Ends { problem, operators, field, state: &state, time: Parameter::Time.expr() };
        let mut sum = old.expr() + &step * (rate.expr() + Parameter::Kick.expr() * ends.localized(&terms.source));
        let after = Ends { time: Parameter::Time.expr() + &step, ..ends };
        let imposed = after.dirichlet_data(|data| after.localized(data));
        let now = Ends { time: Parameter::Time.expr(), ..after };
        for (operator, axis) in
            operators.all.iter().enumerate().filter(|(_, own)| own.field == field).map(|(index, own)| (index, own.axis))
        {
            let (value, ends) = if is_damped { (builder.imposed(&sum, imposed.clone()), &after) } else { (old, &now) };
            let convolved = builder.convolve(Request {
                name: if count > 1 { format!("{axis} of {}", terms.name) } else { axis.to_string() },
                axis,
                operator,
                operands: vec![Operand {
                    value,
                    digest: None,
                    walls: ends.walls(axis, Term::Plain, 1, (0, Some(0)), None, 1.0),
                }],
                sweeps: Direction::BOTH.map(|direction| (0, direction)).into(),
                weno: None,
                filtered: false,
            });
            sum = match is_damped {
                true => builder.combine(
                    0.0.into(),
                    Quantity::ONE,
                    Mix { operand: 0.0, sweeps: [Some(0.5); 2] },
                    &convolved,
                    0,
                ),
                false => {
                    builder.combine(sum, Quantity(-1.0, Parameter::Gain(operator)), difference(None), &convolved, 0)
                }
            };
        }
        let new = builder.imposed(&sum, imposed);
        fields.push(new);
        rates.push(builder.array(&((new.expr() - old.expr()) * (1.0 / step.clone()))));
    }
    let results = [fields, rates].concat();
    builder.end_stage(&results);
    builder.finish(results, Vec::new())
}
