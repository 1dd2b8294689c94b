//! The means of an unknown's fluxes over the faces, for a flow that has no divergence but varies along its own direction.
//!
//! By the divergence theorem, those means add up to zero over every cell, whatever its shape and however rough the flow. Point values
//! only do so to the order of the scheme. What they leave over acts as a source in proportion to the field itself, not to its range.

use std::f64::consts::TAU;

use convolt_expr::forms::{at_time, magnitude, replaced};
use convolt_expr::{Expr, Outermost, Variable};
use convolt_kernels::{Axis, Side};

use super::quadrature::GAUSS;
use super::{Averager, Cells, product};
use crate::model::{Condition, End, Model, Role, Term, at_wall, time_at};
use crate::problem::Problem;

pub(crate) struct FaceMeans {
    /// The operand of each flux term, and its mean.
    fluxes: Vec<(Axis, Expr, Expr)>,
    /// Per axis, the unknown's walls with the means of their `flux` data, which must bring in what the faces take away.
    pub(crate) ends: [Option<[End; 2]>; 3],
    /// The cell's width over the flow's shortest wavelength. It is 1 if the flow is rough, or the grid is not plain.
    pub(crate) coarseness: f64,
}

impl FaceMeans {
    /// None if point values serve as well.
    pub(crate) fn new(model: &Model, unknown: usize) -> Option<FaceMeans> {
        let (equation, grid) = (&model.equations[unknown], &model.grid);
        let along = |axis: Axis| equation.terms_in(Role::Flux(axis)).map(move |term| (axis, term));
        let terms = Vec::from_iter(grid.axes().flat_map(along));
        let averager = Averager::new(&model.problem);
        let varies = |&(axis, term): &(Axis, &Term)| match grid.dimension() {
            // On a line, the flux times the area is the same everywhere, unless it jumps.
            1 => !term.operand.steps_in_space().is_empty(),
            _ => (&term.operand * term.coordinates.weight(axis)).depends_on(Variable::Position(axis)),
        };
        // What a bottleneck holds back piles up, and needs a monotone flux.
        let has_bottleneck = |&(axis, term): &(Axis, &Term)| {
            let u = Variable::field(unknown);
            term.operand.derivative(u).depends_on(u)
                && term.operand.steps_in_space().iter().any(|step| step.depends_on(Variable::Position(axis)))
        };
        let is_coupled = terms.iter().any(|&(axis, _)| model.transport(unknown, axis).is_coupled);
        if !terms.iter().any(varies)
            || terms.iter().any(has_bottleneck)
            || is_coupled
            || !model.has_maximum_principle(unknown)
        {
            return None;
        }
        let coarseness = |&(axis, term): &(Axis, &Term)| {
            let (flux, position) = (&term.operand, Variable::Position(axis));
            if !grid.is_plain() || averager.is_rough(flux) || !kinks(flux).is_empty() {
                return 1.0;
            }
            let [curvature, size] = [&flux.derivative(position).derivative(position), flux]
                .map(|formula| model.largest_at_some_level(&magnitude(formula), unknown));
            ((curvature / size.max(f64::MIN_POSITIVE)).sqrt() * grid.spacing(axis) / TAU).min(1.0)
        };
        let mean = |&(axis, term): &(Axis, &Term)| {
            let scale = model.geometry.inverse_scale(axis, term.coordinates);
            (axis, term.operand.clone(), over_faces(model, &term.operand, axis, scale))
        };
        let ends = Axis::ALL.map(|axis| {
            let [lower, upper] = equation.ends[axis].as_ref()?;
            Some([(Side::Lower, lower), (Side::Upper, upper)].map(|(side, end)| {
                end.map(|condition| match condition {
                    Condition::Flux(data) if data.order() == 0 => {
                        let data = at_wall(&data.without_means(), grid, axis, side);
                        Condition::Flux(over_faces(model, &data, axis, model.geometry.mean_inverse_scale(axis)))
                    }
                    _ => condition.clone(),
                })
            }))
        });
        let coarseness = terms.iter().map(coarseness).fold(0.0, f64::max);
        Some(FaceMeans { fluxes: terms.iter().map(mean).collect(), ends, coarseness })
    }

    /// The mean of a flux term's operand, as a formula of the unknown and of the position of the face.
    pub(crate) fn of(&self, term: &Term, axis: Axis) -> &Expr {
        let found = self.fluxes.iter().find(|(along, operand, _)| *along == axis && operand.is_same(&term.operand));
        &found.expect("each flux term has a mean").2
    }
}

/// The problem with the chain rule applied to each stream function whose pieces meet, such as that of a flow round a body. Its slopes
/// are then velocities like any others, and have an upwind side.
pub(crate) fn with_explicit_velocities(mut problem: Problem) -> Problem {
    let (cells, time) = (Cells::of(&problem), Expr::from(time_at(&problem, 0.382)));
    let is_continuous = |operand: &Expr| {
        let now = at_time(operand, &time);
        now.is_function_of_position() && !cells.jumps(&now)
    };
    for field in problem.fields.iter_mut().filter(|field| field.wave.is_none() && field.rate.differentiates_jump()) {
        field.rate = field.rate.rewrite(&mut |part| {
            let Outermost::Derivative(normal, coordinates, flux) = part.outermost() else { return None };
            let explicit = flux.rewrite(&mut |inner| match inner.outermost() {
                Outermost::Derivative(across, _, operand) if across != normal && is_continuous(operand) => {
                    Some(inner.expanded())
                }
                _ => None,
            });
            Some(if explicit.is_same(flux) { part.clone() } else { explicit.flux_along(normal, coordinates) })
        });
    }
    problem
}

/// The step functions at which a formula's slope may jump.
pub(super) fn kinks(formula: &Expr) -> Vec<Expr> {
    Axis::ALL.into_iter().flat_map(|axis| formula.derivative(Variable::Position(axis)).steps_in_space()).collect()
}

/// The mean of a formula over the face that is normal to an axis, with the fields held fixed. Gauss's rule takes it, except where a
/// function of position is rough. Along an angle the result will be multiplied by an `inverse_scale` for 1/r, which belongs inside the mean.
fn over_faces(model: &Model, formula: &Expr, normal: Axis, inverse_scale: Expr) -> Expr {
    let across = Vec::from_iter(model.grid.axes().filter(|&axis| axis != normal));
    let varies = |formula: &Expr| across.iter().any(|&axis| formula.depends_on(Variable::Position(axis)));
    let mut has_meaning = true;
    formula.rewrite(&mut |part| {
        has_meaning &= !part.is_at_points_only();
        None
    });
    if !has_meaning || formula.has_data() || formula.is_zero() {
        return formula.clone();
    }
    let inside = if inverse_scale.as_constant().is_some() { 1.0.into() } else { 1.0 / Expr::position(Axis::X) };
    let by_gauss = |formula: Expr| {
        across.iter().fold(formula, |formula, &axis| {
            let position = Variable::Position(axis);
            if !formula.depends_on(position) {
                return formula;
            }
            let at = |node| {
                let [place, weight] = model.geometry.quadrature_node(axis, node);
                replaced(&formula, position, &place) * weight
            };
            GAUSS.into_iter().map(at).sum()
        })
    };
    let averager = Averager { splits_all: true, ..Averager::new(&model.problem) };
    let mean = |(w, g): (Expr, Expr)| match (varies(&g), &w * &inside) {
        (true, w) => by_gauss(product(&w, &g)),
        (false, w) => product(&averager.cells.over_faces(&w, by_gauss(w.clone()), normal), &g),
    };
    averager.split(formula, false).unwrap_or(vec![(1.0.into(), formula.clone())]).into_iter().map(mean).sum::<Expr>()
        / inverse_scale
}
