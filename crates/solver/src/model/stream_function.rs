//! Velocities that are written as the slopes of a stream function ψ. The flow through a face is then the difference of ψ between its
//! ends, exactly, however thin a jet is and wherever the pieces of ψ meet.

use convolt_expr::{Binary, Coordinates, Expr, Outermost, Variable};
use convolt_kernels::Axis;

use super::{Model, summands};
use crate::problem::Problem;

/// The slope `of` a formula along an axis, `times` another.
pub(super) struct Slope {
    pub(super) axis: Axis,
    pub(super) of: Expr,
    pub(super) times: Expr,
}

/// A flux along the `normal` as the sum of some slopes across it, and a rest. The difference of an angle over its branch cut would count as
/// a jet, so such slopes are left in the rest.
pub(super) fn split_off_slopes(model: &Model, flux: &Expr, normal: Axis) -> (Vec<Slope>, Expr) {
    let scaled = |inner: &Expr, operation: Binary, by: &Expr| {
        let (mut slopes, rest) = split_off_slopes(model, inner, normal);
        slopes.iter_mut().for_each(|slope| slope.times = slope.times.combine(operation, by));
        let rest = if rest.is_zero() { rest } else { rest.combine(operation, by) };
        (!slopes.is_empty()).then_some((slopes, rest))
    };
    let split = match (flux.primitive(), flux.outermost()) {
        (Some((axis, of)), _) => (axis != normal).then(|| {
            let terms = summands(of).into_iter().map(|(factor, part)| part * factor);
            let (cut, whole): (Vec<Expr>, Vec<Expr>) = terms.partition(|term| meets_branch_cut(model, term));
            let of = if cut.is_empty() { of.clone() } else { whole.into_iter().sum() };
            (vec![Slope { axis, of, times: 1.0.into() }], cut.iter().map(|term| term.along(axis)).sum())
        }),
        (_, Outermost::Binary(Binary::Add, a, b)) => {
            let [(first, a), (second, b)] = [a, b].map(|own| split_off_slopes(model, own, normal));
            Some((first.into_iter().chain(second).collect(), a + b))
        }
        (_, Outermost::Binary(Binary::Multiply, a, b)) => {
            scaled(a, Binary::Multiply, b).or_else(|| scaled(b, Binary::Multiply, a))
        }
        (_, Outermost::Binary(Binary::Divide, a, b)) => scaled(a, Binary::Divide, b),
        _ => None,
    };
    split.unwrap_or((Vec::new(), flux.clone()))
}

/// Whether an angle in a formula may jump within the grid during the run.
fn meets_branch_cut(model: &Model, formula: &Expr) -> bool {
    formula.branch_cuts().iter().any(|cut| {
        let [[least, most], [side, _]] = cut.each_ref().map(|own| model.enclose(own, [f64::MIN, f64::MAX]));
        !(least > 0.0 || most < 0.0 || side > 0.0)
    })
}

/// The problem with the chain rule applied to each stream function that is made of pieces, such as that of a flow round a body. Its slopes
/// are then velocities like any others, and have an upwind side.
pub(super) fn with_explicit_velocities(mut problem: Problem) -> Problem {
    for field in problem.fields.iter_mut().filter(|field| field.wave.is_none() && field.rate.differentiates_jump()) {
        // A stream function is differentiated across each flux, and a potential along it too.
        let mut potentials = Vec::new();
        change_slopes(&field.rate, &mut |operand, [normal, along]| {
            potentials.extend((along == normal).then(|| operand.clone()));
            None
        });
        field.rate = change_slopes(&field.rate, &mut |operand, [_, along]| {
            // A constant slope has no primitive, and would lose the sheet of flow that a jump stands for.
            let keeps_jumps =
                |slope: &Expr| slope.primitive().is_some() || !operand.depends_on(Variable::Position(along));
            potentials
                .iter()
                .all(|own| !own.is_same(operand))
                .then(|| operand.expanded().slope(along))
                .filter(keeps_jumps)
        });
    }
    problem
}

/// Rewrites the derivatives of formulas with no field that stand inside the fluxes of a rate. `change` gets the operand, the axis of
/// the flux, and that of the derivative.
fn change_slopes(rate: &Expr, change: &mut dyn FnMut(&Expr, [Axis; 2]) -> Option<Expr>) -> Expr {
    rate.rewrite(&mut |part| {
        let Outermost::Derivative(normal, coordinates, flux) = part.outermost() else { return None };
        let changed = flux.rewrite(&mut |inner| match inner.outermost() {
            Outermost::Derivative(along, Coordinates::Cartesian, operand)
                if flux.has_fields() && !operand.has_fields() && !operand.has_data() =>
            {
                change(operand, [normal, along])
            }
            _ => None,
        });
        Some(if changed.is_same(flux) { part.clone() } else { changed.flux_along(normal, coordinates) })
    })
}
