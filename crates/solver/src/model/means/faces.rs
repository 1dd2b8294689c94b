//! The means of an unknown's fluxes over the faces, for a flow that has no divergence but varies along its own direction.
//!
//! By the divergence theorem, those means add up to zero over every cell, whatever its shape and however rough the flow. Point values
//! only do so to the order of the scheme. What they leave over acts as a source in proportion to the field itself, not to its range.

use std::f64::consts::TAU;

use convolt_expr::forms::{at_time, magnitude, replaced};
use convolt_expr::{Binary, Expr, Variable};
use convolt_kernels::{Axis, Side};

use super::quadrature::GAUSS;
use super::{Averager, product};
use crate::model::principles::CANCELLED;
use crate::model::stream_function::{Slope, split_off_slopes};
use crate::model::{Condition, End, Model, Role, Term, around_cell, at_wall, time_at};

pub(crate) struct FaceMeans {
    /// Each flux term, and the same with its means.
    fluxes: Vec<[Term; 2]>,
    /// Per axis, the unknown's walls with the means of their `flux` data, which must bring in what the faces take away.
    pub(crate) ends: [Option<[End; 2]>; 3],
    /// The cell's width over the flow's shortest wavelength. It is 1 if the flow is rough, or the grid is not plain.
    pub(crate) coarseness: f64,
    /// Whether the flow has a jump, a kink or a narrow peak. A face can then be faster than any point.
    pub(crate) is_rough: bool,
    /// Whether an inlet would bring in a wrong amount without them, even to a field that is zero.
    pub(crate) is_needed_at_once: bool,
}

impl FaceMeans {
    /// None if point values serve as well.
    pub(crate) fn new(model: &Model, unknown: usize) -> Option<FaceMeans> {
        let (equation, grid) = (&model.equations[unknown], &model.grid);
        let along = |axis: Axis| equation.terms_in(Role::Flux(axis)).map(move |term| (axis, term));
        let terms = Vec::from_iter(grid.axes().flat_map(along));
        let (averager, some_time) = (Averager::new(&model.problem), time_at(&model.problem, 0.382).into());
        // On a line, the flux times the area is the same everywhere.
        let varies = |&(axis, term): &(Axis, &Term)| {
            grid.dimension() > 1 && (&term.operand * term.coordinates.weight(axis)).depends_on(Variable::Position(axis))
        };
        // What a bottleneck holds back piles up, and needs a monotone flux.
        let has_bottleneck = |&(axis, term): &(Axis, &Term)| {
            let u = Variable::field(unknown);
            term.operand.derivative(u).depends_on(u)
                && term.operand.steps_in_space().iter().any(|step| step.depends_on(Variable::Position(axis)))
        };
        // A straight flow needs them too if a jet lies between the points, or if an inlet takes the mean of a rough profile.
        let has_jet = |&(axis, term): &(Axis, &Term)| {
            let is_thin =
                |Slope { of, .. }: &Slope| averager.is_rough(of) || averager.is_rough(&at_time(of, &some_time));
            split_off_slopes(model, &term.operand, axis).0.iter().any(is_thin)
        };
        let flows = |term: &Term| {
            let flow = replaced(term.drift.as_ref().unwrap_or(&term.operand), Variable::field(unknown), &0.618.into());
            [at_time(&flow, &some_time), flow]
        };
        let jumps =
            |own @ (_, term): &(Axis, &Term)| flows(term).iter().any(|flow| averager.is_rough(flow)) || has_jet(own);
        let is_rough =
            |own @ (_, term): &(Axis, &Term)| jumps(own) || !averager.cells.kinks(&flows(term)[0]).is_empty();
        let ends_of = |axis: Axis| equation.ends[axis].iter().flatten();
        let has_rough_inlet = |own @ &(axis, _): &(Axis, &Term)| {
            let has_means = ends_of(axis).flat_map(End::formulas).any(Expr::has_mean);
            grid.dimension() > 1 && equation.has_flux_data(axis) && (jumps(own) || (has_means && is_rough(own)))
        };
        // An inlet along an angle comes with the cell's mean of 1/r, and a drift may pass the rim of a port at a closed point.
        let has_uneven_wall = |&(axis, term): &(Axis, &Term)| {
            (term.coordinates.is_angle(axis) && equation.has_flux_data(axis))
                || (term.drift.is_some() && ends_of(axis).any(|end| end.ports().is_some()))
        };
        let is_coupled = terms.iter().any(|&(axis, _)| model.transport(unknown, axis).is_coupled);
        let is_needed_at_once = terms.iter().any(has_rough_inlet);
        if !(is_needed_at_once || terms.iter().any(|own| varies(own) || has_jet(own) || has_uneven_wall(own)))
            || terms.iter().any(has_bottleneck)
            || is_coupled
            || !model.has_maximum_principle(unknown)
        {
            return None;
        }
        let is_rough = terms.iter().any(is_rough);
        let coarseness = |&(axis, term): &(Axis, &Term)| {
            let (flux, position) = (&term.operand, Variable::Position(axis));
            let [curvature, size] = [&flux.derivative(position).derivative(position), flux]
                .map(|formula| model.largest_at_some_level(&magnitude(formula), unknown));
            ((curvature / size.max(f64::MIN_POSITIVE)).sqrt() * grid.spacing(axis) / TAU).min(1.0)
        };
        let mean = |&(axis, term): &(Axis, &Term)| {
            [
                term.clone(),
                with_means(model, (term, unknown), axis, model.geometry.inverse_scale(axis, term.coordinates)),
            ]
        };
        let ends = Axis::ALL.map(|axis| {
            let [lower, upper] = equation.ends[axis].as_ref()?;
            Some([(Side::Lower, lower), (Side::Upper, upper)].map(|(side, end)| {
                let passing = beside_ports(model, unknown, end, (axis, side));
                end.map(|condition| match condition {
                    Condition::Flux(data) if data.order() == 0 && is_continuum(data) => {
                        let (data, scale) = (data.without_means(), model.geometry.mean_inverse_scale(axis));
                        let mean = over_faces(model, (&at_wall(&data, grid, axis, side), unknown), axis, scale);
                        Condition::Flux(mean + &passing)
                    }
                    _ => condition.clone(),
                })
            }))
        });
        let coarseness =
            if is_rough || !grid.is_plain() { 1.0 } else { terms.iter().map(coarseness).fold(0.0, f64::max) };
        Some(FaceMeans { fluxes: terms.iter().map(mean).collect(), ends, coarseness, is_rough, is_needed_at_once })
    }

    /// A flux term with its means. Its operand is a formula of the unknown and of the position of the face.
    pub(crate) fn of(&self, term: &Term) -> &Term {
        let is_same = |own: &Term| {
            own.role == term.role && own.operand.is_same(&term.operand) && own.factor.is_same(&term.factor)
        };
        &self.fluxes.iter().find(|[own, _]| is_same(own)).expect("each flux term has a mean")[1]
    }
}

/// A flux term with the mean of its operand, or of its velocity if it is a drift. See [`over_faces`] for the `inverse_scale`.
fn with_means(model: &Model, (term, unknown): (&Term, usize), axis: Axis, inverse_scale: Expr) -> Term {
    let Some(velocity) = &term.drift else {
        return Term { operand: over_faces(model, (&term.operand, unknown), axis, inverse_scale), ..term.clone() };
    };
    let mean = over_faces(model, (velocity, unknown), axis, model.geometry.mean_inverse_scale(axis));
    Term { factor: &mean * model.geometry.drift_factor(axis), drift: Some(mean), ..term.clone() }
}

/// The outward flux that the flow carries through the cell of a `flux` point, if a [port](End::ports) covers some of that cell.
/// To block that share of the port's flow would pile up or drain the field, in proportion to its level. It is zero unless the flow
/// crosses the wall at its ports alone, since the rest of the cell is otherwise an inlet, or blocks a flow of its own.
fn beside_ports(model: &Model, unknown: usize, end: &End, (axis, side): (Axis, Side)) -> Expr {
    let (grid, u) = (&model.grid, Expr::field(unknown));
    let Some(ports) = end.ports().filter(|_| model.is_tangent(unknown, end, (axis, side))) else { return 0.0.into() };
    let of_term = |term: &Term| {
        let mean = with_means(model, (term, unknown), axis, model.geometry.mean_inverse_scale(axis));
        model.per_area(&mean, axis) * side.outward()
    };
    let outward = model.equations[unknown].terms_in(Role::Flux(axis)).map(of_term).sum::<Expr>();
    let enters = outward.derivative(Variable::field(unknown)).combine(Binary::Less, 0.0);
    let given = end.choose(&u, |own| own.dirichlet_data().map(Expr::without_means)).unwrap_or(u.clone());
    let around = around_cell(&ports, grid, axis).into_iter().zip(around_cell(&given, grid, axis));
    let given = around.fold(u.clone(), |rest, (is_port, given)| is_port.select(given, rest));
    end.near_ports(grid, axis).select(replaced(&outward, Variable::field(unknown), &enters.select(given, &u)), 0.0)
}

/// Whether a formula has a meaning between the points.
fn is_continuum(formula: &Expr) -> bool {
    let mut is_of_points = formula.has_data();
    formula.rewrite(&mut |part| {
        is_of_points |= part.is_at_points_only();
        None
    });
    !is_of_points
}

/// The mean of a formula over the face that is normal to an axis, with the `unknown` held fixed. The slopes of a stream function are
/// integrated exactly. Gauss's rule takes the rest, except where a function of position is rough. Along an angle the result will be
/// multiplied by an `inverse_scale` for 1/r, which belongs inside the mean.
fn over_faces(model: &Model, (formula, unknown): (&Expr, usize), normal: Axis, inverse_scale: Expr) -> Expr {
    let Model { grid, geometry, problem, .. } = model;
    if !is_continuum(formula) {
        return formula.clone();
    }
    let (across, is_angle) = (|| grid.axes().filter(|&axis| axis != normal), inverse_scale.as_constant().is_none());
    let by_gauss = |formula: Expr, except: Option<Axis>| {
        let varying = Vec::from_iter(
            across().filter(|&axis| Some(axis) != except && formula.depends_on(Variable::Position(axis))),
        );
        varying.into_iter().fold(formula, |formula, axis| {
            let at = |node| {
                let [place, weight] = geometry.quadrature_node(axis, node);
                replaced(&formula, Variable::Position(axis), &place) * weight
            };
            GAUSS.into_iter().map(at).sum()
        })
    };
    let over_radius = |formula: Expr| if is_angle { formula / Expr::position(Axis::X) } else { formula };
    let (slopes, mut rest) = split_off_slopes(model, formula, normal);
    let mut exact = Vec::new();
    for Slope { axis, of, times } in slopes {
        // On a curved grid, the factors of a stream function's slope cancel the weight of the area.
        let weighted = over_radius(times.clone()) * grid.coordinates.weight(axis);
        if is_constant(model, (&weighted, unknown), axis) {
            let [middle, _] = geometry.quadrature_node(axis, (0.5, 1.0));
            let mean = geometry.mean_slope(&of, axis) * replaced(&weighted, Variable::Position(axis), &middle);
            exact.push(by_gauss(mean, Some(axis)));
        } else {
            rest = rest + of.slope(axis) * times;
        }
    }

    let averager = Averager { splits_all: true, ..Averager::new(problem) };
    let mean = |(w, g): (Expr, Expr)| {
        let w = over_radius(w);
        let smooth = by_gauss(w.clone(), None);
        let amended = averager.cells.over_faces(&w, smooth.clone(), normal);
        match (across().any(|axis| g.depends_on(Variable::Position(axis))), amended.has_mean()) {
            (false, _) => product(&amended, &g),
            (true, false) => by_gauss(product(&w, &g), None),
            (true, true) => by_gauss(product(&w, &g), None) + product(&(amended - smooth), &g),
        }
    };
    let products = averager.split(&rest, false).unwrap_or(vec![(1.0.into(), rest)]);
    exact.into_iter().chain(products.into_iter().map(mean)).sum::<Expr>() / inverse_scale
}

/// Whether a formula is the same all along an axis, if only because its factors cancel.
fn is_constant(model: &Model, (formula, unknown): (&Expr, usize), axis: Axis) -> bool {
    let position = Variable::Position(axis);
    let may_cancel = model.grid.coordinates.weight(axis).as_constant().is_none() && !formula.has_jump();
    let largest = |formula: &Expr| model.largest_at_some_level(&magnitude(formula), unknown);
    !formula.depends_on(position)
        || (may_cancel
            && largest(&formula.derivative(position)) * model.grid.spacing(axis) <= CANCELLED * largest(formula))
}
