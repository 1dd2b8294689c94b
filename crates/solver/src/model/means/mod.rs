//! Means over the cells, in place of point values, where a function of position jumps or is narrower than a cell.
//!
//! A point value would move a jump by up to half a cell, and could miss a thin layer or a small source altogether. Integrating
//! the equation over a cell shows what to take instead (Tikhonov and Samarskii, USSR Comput. Math. Math. Phys. 1, 1962):
//!
//! ```text
//! a conductivity k in div(k∇u)      its harmonic mean along each edge, and then its mean over the face
//! a factor a in front, as in a·div  its harmonic mean, since 1/a is a capacity
//! a source, or initial data         their mean, weighted by that capacity
//! a storage, or wall data           their mean
//! ```
//!
//! `cells` and `quadrature` find the means of a function of position alone. This file splits formulas into such functions.
//! `faces` takes the means of a flow over the faces.

mod cells;
mod faces;
mod missed;
mod quadrature;

use convolt_expr::forms::is_of_position;
use convolt_expr::{Binary, Expr, Outermost, Variable};
use convolt_kernels::{Axis, Side};

pub(crate) use self::cells::Cells;
pub(crate) use self::faces::FaceMeans;
use self::quadrature::Kind;
use super::system::has_factor;
use super::{Condition, Equation, Model, Role, at_wall, parts};
use crate::problem::Problem;

/// A formula that would split into more products keeps its point values.
const MAX_PRODUCTS: usize = 64;

/// A formula as Σ w·G, with all its rough functions of position in the w.
type Products = Vec<(Expr, Expr)>;

/// One of those. A law need not have a value outside its own region.
fn product(w: &Expr, g: &Expr) -> Expr {
    if g.has_domain() || !g.divisors().is_empty() { w.select(w * g, 0.0) } else { w * g }
}

pub(crate) struct Averager {
    cells: Cells,
    /// Whether slopes that have a [primitive](Expr::primitive) are left as they are, with their coefficients.
    spares_slopes: bool,
    takes_peaks: bool,
    /// Whether smooth functions of position are split off too.
    splits_all: bool,
}

impl Averager {
    pub(crate) fn new(problem: &Problem) -> Averager {
        Averager { cells: Cells::of(problem), spares_slopes: false, takes_peaks: true, splits_all: false }
    }

    fn is_function(&self, formula: &Expr) -> bool {
        formula.is_function_of_position() && !(self.spares_slopes && formula.has_primitive())
    }

    /// The largest parts of a formula that are rough functions of position.
    pub(crate) fn rough_parts(&self, formula: &Expr) -> Vec<Expr> {
        let mut found = Vec::new();
        formula.rewrite(&mut |part| {
            let is_spared = part.is_at_points_only() || (self.spares_slopes && part.primitive().is_some());
            let is_spared = is_spared || (is_of_position(part) && part.has_mean()) || part.variables().is_empty();
            let is_rough = || self.splits_all || self.cells.is_rough(part);
            found.extend((!is_spared && self.is_function(part) && is_rough()).then(|| part.clone()));
            (is_spared || self.is_function(part)).then(|| part.clone())
        });
        found
    }

    fn is_rough(&self, formula: &Expr) -> bool {
        !self.rough_parts(formula).is_empty()
    }

    /// Splits a formula, or its reciprocal if `is_inverted`.
    fn split(&self, formula: &Expr, is_inverted: bool) -> Option<Products> {
        let whole = if is_inverted { 1.0 / formula.clone() } else { formula.clone() };
        let times = |first: Products, second: Products| {
            Vec::from_iter(first.iter().flat_map(|(w, g)| second.iter().map(move |(v, h)| (w * v, g * h))))
        };
        let products = match formula.outermost() {
            _ if !self.is_rough(formula) => vec![(1.0.into(), whole)],
            _ if self.is_function(formula) => vec![(whole, 1.0.into())],
            _ if self.spares_slopes && has_factor(formula, &|own| own.primitive().is_some()) => {
                vec![(1.0.into(), whole)]
            }
            Outermost::Binary(Binary::Add, a, b) if !is_inverted => {
                [self.split(a, false)?, self.split(b, false)?].concat()
            }
            Outermost::Binary(Binary::Multiply, a, b) => {
                times(self.split(a, is_inverted)?, self.split(b, is_inverted)?)
            }
            Outermost::Binary(Binary::Divide, a, b) => times(self.split(a, is_inverted)?, self.split(b, !is_inverted)?),
            // A switch in time or by a field chooses between two formulas, each with its own means.
            _ if formula.as_choice().is_some_and(|[condition, ..]| !self.is_rough(condition)) => {
                let [condition, first, second] = formula.as_choice()?;
                let first = self.split(first, is_inverted)?.into_iter().map(|(w, g)| (w, condition.select(g, 0.0)));
                first
                    .chain(self.split(second, is_inverted)?.into_iter().map(|(w, g)| (w, condition.select(0.0, g))))
                    .collect()
            }
            // Each region has a law of its own, which counts by the share of the cell that the region has.
            _ => match formula.first_region() {
                None => vec![(1.0.into(), whole)],
                Some(region) => {
                    let mut products = Vec::new();
                    for (truth, share) in [(1.0, region.clone()), (0.0, 1.0 - region.clone())] {
                        let law = formula.rewrite(&mut |part| part.is_same(&region).then(|| truth.into()));
                        products
                            .extend(self.split(&law, is_inverted)?.into_iter().map(|(w, g)| (share.select(w, 0.0), g)));
                        (products.len() <= MAX_PRODUCTS).then_some(())?;
                    }
                    products
                }
            },
        };
        let mut distinct: Products = Vec::new();
        for (w, g) in products.into_iter().filter(|(_, g)| !g.is_zero()) {
            match distinct.iter_mut().find(|(_, other)| other.is_same(&g)) {
                Some((sum, _)) => *sum = &*sum + w,
                None => distinct.push((w, g)),
            }
        }
        (distinct.len() <= MAX_PRODUCTS).then_some(distinct)
    }

    fn averaged(&self, function: &Expr, kind: Kind, weight: Option<&Expr>) -> Expr {
        self.cells.averaged(function, (kind, weight), self.takes_peaks)
    }

    /// The mean of a formula, perhaps weighted by a function of position.
    fn mean(&self, formula: &Expr, weight: Option<&Expr>) -> Expr {
        self.mean_of_products(self.split(formula, false), weight).unwrap_or(formula.clone())
    }

    /// None if it would change nothing.
    fn mean_of_products(&self, products: Option<Products>, weight: Option<&Expr>) -> Option<Expr> {
        let means =
            Vec::from_iter(products?.into_iter().map(|(w, g)| (self.averaged(&w, Kind::Arithmetic, weight), g)));
        means.iter().any(|(w, _)| w.has_mean()).then(|| means.iter().map(|(w, g)| product(w, g)).sum())
    }

    fn harmonic(&self, formula: &Expr, kind: Kind) -> Expr {
        let is_across = |part: &Expr| matches!(kind, Kind::InSeries(axis) | Kind::UpToJumps(axis) if !part.depends_on(Variable::Position(axis)));
        let mean = match self.split(formula, false).as_deref() {
            Some([(w, _)]) if matches!(kind, Kind::UpToJumps(_)) && is_across(w) => None,
            Some([(w, g)]) => Some(self.averaged(w, kind, None) * g).filter(Expr::has_mean),
            _ if matches!(kind, Kind::UpToJumps(_)) => None,
            _ if self.rough_parts(formula).iter().all(is_across) => Some(self.mean(formula, None)),
            _ => self.mean_of_products(self.split(formula, true), None).map(|resistance| 1.0 / resistance),
        };
        mean.unwrap_or(formula.clone())
    }

    /// The rough function of position in a formula's reciprocal, if it is just one factor, and finite.
    fn reciprocal_weight(&self, formula: &Expr) -> Option<Expr> {
        let [(weight, _)] = &self.split(formula, true)?[..] else { return None };
        Some(weight.clone()).filter(|weight| weight.as_constant().is_none())
    }

    /// A flux along an axis, with the means of its conductivities.
    pub(super) fn conducted(&self, flux: &Expr, axis: Axis) -> Expr {
        let parts = parts(flux);
        let Some((conductivity, _)) = parts.iter().find(|(factor, part)| part.order() > 0 && self.is_rough(factor))
        else {
            return flux.clone();
        };
        let on_edge = self.harmonic(conductivity, Kind::InSeries(axis));
        // With a constant flux k·u_x + g, the step of u over an edge goes with the mean of g/k. So gravity still balances the
        // pressure in layered rock.
        let conducted = |(factor, part): &(Expr, Expr)| match part.order() {
            0 => {
                let drive = factor * part;
                let weighted = self.split(&drive, false).zip(self.split(conductivity, false));
                let Some((drives, [(k, _)])) = weighted.as_ref().map(|(drives, k)| (drives, &k[..])) else {
                    return drive;
                };
                let k_on_edge = self.averaged(k, Kind::InSeries(axis), None);
                let term = |(w, g): &(Expr, Expr)| match w.as_constant() {
                    Some(_) => w * g,
                    None if w.is_same(k) => &k_on_edge * g,
                    None => k_on_edge.select(&k_on_edge * self.averaged(&(w / k), Kind::Arithmetic, None), w) * g,
                };
                drives.iter().map(term).sum()
            }
            _ if factor.is_same(conductivity) => &on_edge * part,
            _ => self.harmonic(factor, Kind::InSeries(axis)) * part,
        };
        parts.iter().map(conducted).sum()
    }
}

/// The problem with the mean of each storage.
pub(super) fn with_mean_storages(mut problem: Problem) -> Problem {
    let averager = Averager::new(&problem);
    problem.fields.iter_mut().flat_map(|field| &mut field.storage).for_each(|law| *law = averager.mean(law, None));
    problem
}

impl Equation {
    /// The capacity that the factor in front of its divergences stands for, if that is rough.
    pub(super) fn capacity_in_front(&self, averager: &Averager) -> Option<Expr> {
        averager.reciprocal_weight(self.leading_factor()?)
    }

    /// Takes the means of its factors, its sources and its wall data. `is_in_system` tells whether it shares waves with others,
    /// and so integrates the slopes in its sources exactly.
    pub(super) fn take_means(&mut self, problem: &Problem, is_in_system: bool) {
        let averager = Averager::new(problem);
        let capacity = self.capacity_in_front(&averager);
        let has_rough_capacity =
            self.terms.iter().any(|term| matches!(term.role, Role::Flux(_)) && averager.is_rough(&term.factor));
        for term in &mut self.terms {
            match term.role {
                Role::Source => {
                    let averager = Averager { spares_slopes: is_in_system, ..Averager::new(problem) };
                    term.operand = averager.mean(&term.operand, capacity.as_ref());
                }
                Role::Hamiltonian => {}
                Role::Flux(_) if term.drift.is_some() => {}
                // A cell with a mix of two materials would have an impedance of its own, and its upwinding would swallow the wave.
                Role::Flux(axis) if is_in_system => {
                    term.factor = averager.harmonic(&term.factor, Kind::UpToJumps(axis))
                }
                // The slope of a bed or a width must meet the same point values as the fluxes that it balances.
                Role::Divergence(axis) if is_in_system && !term.operand.has_fields() => {
                    if has_rough_capacity {
                        term.factor = averager.harmonic(&term.factor, Kind::UpToJumps(axis))
                    }
                }
                _ => term.factor = averager.harmonic(&term.factor, Kind::Harmonic),
            }
        }
        let conductivities = self.terms.iter().filter(|term| matches!(term.role, Role::Divergence(_)));
        let interfaces = Vec::from_iter(conductivities.flat_map(|term| term.operand.steps_in_space()));
        // A slope that is a flux over the conductivity must be divided by the same value that then multiplies it.
        let is_among = |steps: &[Expr], step: &Expr| steps.iter().any(|own| own.is_same(step));
        let has_interface = |data: &Expr| data.steps_in_space().iter().any(|step| is_among(&interfaces, step));
        for (axis, ends) in Axis::ALL.into_iter().zip(&mut self.ends) {
            // Likewise, data that are rough only as the flow is must go with its point values. Face means replace both, or the run warns.
            let fluxes = self.terms.iter().filter(|term| term.role == Role::Flux(axis));
            let features = |formula: &Expr| [formula.steps_in_space(), formula.possible_peaks()].concat();
            let of_flow = Vec::from_iter(fluxes.flat_map(|term| {
                Side::BOTH
                    .map(|side| {
                        features(&at_wall(&(&term.operand * &term.factor).without_means(), &problem.grid, axis, side))
                    })
                    .concat()
            }));
            let is_own = |part: &Expr| {
                !is_among(&of_flow, part) && part.is_function_of_position() && averager.cells.is_rough(part)
            };
            let follows_flow = |data: &Expr| {
                !of_flow.is_empty() && !features(data).iter().any(is_own) && !averager.cells.hides_feature(data)
            };
            for (side, end) in Side::BOTH.into_iter().zip(ends.iter_mut().flatten()) {
                let mean = |data: &Expr| {
                    Some(averager.mean(&at_wall(data, &problem.grid, axis, side), None)).filter(Expr::has_mean)
                };
                let has_rough_region = end.regions().any(|region| averager.is_rough(region));
                let whole = if has_rough_region { end.merged() } else { end.clone() };
                *end = whole.map(|condition| match (condition, condition.data().and_then(mean)) {
                    (Condition::Dirichlet(_), Some(data)) => Condition::Dirichlet(data),
                    (Condition::Neumann(given), Some(data)) if !has_interface(given) => Condition::Neumann(data),
                    (Condition::Flux(given), Some(data))
                        if !follows_flow(&at_wall(given, &problem.grid, axis, side)) =>
                    {
                        Condition::Flux(data)
                    }
                    _ => condition.clone(),
                });
            }
        }
    }
}

impl Model {
    /// Each unknown at the start. The controlled scheme takes means, so that the integral is right wherever a jump lies.
    pub(crate) fn initial_data(&self) -> Vec<Expr> {
        let (given, written) = (self.problem.initial_data(), Equation::all(&self.problem));
        let averaged = |(unknown, data): (usize, &Expr)| {
            let mut averager = Averager::new(&self.problem);
            for system in self.systems.iter().filter(|system| system.involves(unknown)) {
                // Where its bed or its material jumps, a point must keep the state that is in balance with its own.
                let mut operands =
                    system.rows.iter().flat_map(|row| &row.parts).filter_map(|part| part.operand.as_ref());
                let is_foreign = |operand: &Expr| operand.fields().any(|field| system.row_of(field).is_none());
                if operands
                    .clone()
                    .any(|operand| averager.is_rough(operand) || operand.has_data() || is_foreign(operand))
                {
                    return data.clone();
                }
                averager.takes_peaks &= !operands.any(|operand| operand.depends_on(Variable::Position(system.axis)));
            }
            let field = self.problem.fields.get(unknown).filter(|field| field.wave.is_none());
            let weight = match field.and_then(|field| field.storage.as_ref()) {
                // The mean of a field would not have the mean of its latent heat.
                Some(law) if !is_of_position(&self.capacity(unknown)) || law.jumps_with_fields() => {
                    return data.clone();
                }
                Some(_) => Some(self.capacity(unknown).without_means()).filter(Expr::is_function_of_position),
                None => field.and_then(|_| written[unknown].capacity_in_front(&averager)),
            };
            averager.mean(data, weight.as_ref())
        };
        given.enumerate().map(|own| if self.is_of_first_order() { averaged(own) } else { own.1.clone() }).collect()
    }

    /// If a formula is a flux along an axis by a rough conductivity of the model: that axis, and the flux as the faces have it.
    pub(crate) fn conducted(&self, formula: &Expr) -> Option<(Axis, Expr)> {
        let axis = self.grid.axes().find(|&axis| formula.order_along(axis) == 1).filter(|_| formula.order() == 1)?;
        let parts = parts(formula);
        let slopes = Vec::from_iter(parts.iter().filter(|(_, part)| part.order() > 0));
        let is_slope =
            |part: &Expr| part.fields().any(|field| part.as_variable() == Some(Variable::gradient(field, axis)));
        if !slopes.iter().all(|(_, part)| is_slope(part)) {
            return None;
        }
        let averager = Averager::new(&self.problem);
        let marks = |formula: &Expr| {
            let smooth = averager.rough_parts(formula).into_iter().filter(|part| part.steps_in_space().is_empty());
            Vec::from_iter(formula.steps_in_space().into_iter().chain(smooth.flat_map(|part| part.possible_peaks())))
        };
        let is_conductivity = |(factor, slope): &&(Expr, Expr)| {
            let terms = slope.fields().filter_map(|field| self.problem.fields.get(field)).map(|field| &field.rate);
            let mut rates = terms.filter(|rate| rate.order_along(axis) > 1);
            rates.any(|rate| {
                let shares_data =
                    factor.sources().iter().any(|own| rate.sources().iter().any(|other| own.key() == other.key()));
                shares_data || marks(factor).iter().any(|own| marks(rate).iter().any(|other| other.is_same(own)))
            })
        };
        slopes.iter().any(is_conductivity).then(|| (axis, super::on_faces::for_faces(formula, axis, &averager)))
    }
}
