//! Derivatives on a wall that its data do not give, such as u_x where u is prescribed.
//!
//! A one-sided difference would feed back in proportion to the CFL number. A convolution is bounded
//! by its α, which shrinks as the step grows. It costs a round of messages, and order 1 does without.

use std::collections::BTreeMap;

use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Direction, Mix};

use super::builder::{Builder, Request, difference};
use super::walls::{Ends, Term};
use super::{Kind, Operand, Parameter, Quantity, Wall};

/// The estimates made so far in one stage.
#[derive(Default)]
pub(super) struct Probes(BTreeMap<Variable, Expr>);

impl Probes {
    /// Replaces every derivative in the walls' Taylor terms by an estimate.
    pub(super) fn complete(&mut self, walls: &mut [Wall; 2], ends: &Ends<'_>, builder: &mut Builder) {
        for coefficient in walls.iter_mut().flat_map(|wall| &mut wall.polynomial) {
            for &variable in coefficient.variables() {
                if let Variable::Field { index, derivatives } = variable {
                    let ends = Ends { field: index, ..ends.clone() };
                    self.0
                        .entry(variable)
                        .or_insert_with(|| estimate(&ends, derivatives, builder).unwrap_or(0.0.into()));
                }
            }
            *coefficient = coefficient.substitute(&|variable| self.0.get(&variable).cloned());
        }
    }
}

/// α(I_L − I_R)u/2 or −α²D_0 u, if the field has a kernel for it.
fn estimate(ends: &Ends<'_>, derivatives: [u8; 3], builder: &mut Builder) -> Option<Expr> {
    let (problem, order) = (ends.problem, derivatives.iter().sum::<u8>());
    let axis = Axis::ALL.into_iter().find(|&axis| derivatives[axis] == order).filter(|_| problem.time.order > 1)?;
    let find = |kind| ends.operators.find(ends.field, axis, kind);
    let (operator, mix) = match order {
        1 => (find(Kind::Transport).or(find(Kind::Diffusion))?, Mix { operand: 0.0, sweeps: [Some(-0.5), Some(0.5)] }),
        2 => (find(Kind::Diffusion)?, difference(None)),
        _ => return None,
    };
    let convolved = builder.convolve(Request {
        name: format!(
            "{}_{} at walls stage {}",
            problem.fields[ends.field].name,
            axis.to_string().repeat(order.into()),
            builder.stage() + 1
        ),
        axis,
        operator,
        operands: vec![Operand {
            value: ends.state[ends.field],
            digest: None,
            walls: ends.walls(axis, Term::Plain, 1, (0, Some(0)), None, 1.0),
        }],
        sweeps: Direction::BOTH.map(|direction| (0, direction)).into(),
        weno: None,
        filtered: false,
    });
    let alpha = Parameter::Alpha(operator).expr();
    let scale = if order == 1 { alpha } else { -alpha.pow(2.0) };
    Some(Parameter::Fade(operator).expr() * scale * builder.combine(0.0.into(), Quantity::ONE, mix, &convolved, 0))
}
