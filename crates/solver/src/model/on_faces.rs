//! Rewrites fluxes for evaluation on faces. That matters where a flux has a rough coefficient or one from a data array, or contains
//! a divergence in curvilinear coordinates.

use convolt_expr::{Binary, Expr, Outermost};
use convolt_kernels::{Axis, Side};

use super::{Averager, Equation, Role, parts};

impl Equation {
    /// Rewrites each flux of the equation, nested ones too, for the faces along its axis.
    pub(crate) fn adapt_fluxes_to_faces(&mut self, averager: &Averager) {
        for term in &mut self.terms {
            term.operand = match term.role {
                Role::Divergence(axis) => for_faces(&term.operand, axis, averager),
                _ => with_inner_fluxes(&term.operand, averager),
            };
        }
    }
}

fn with_inner_fluxes(formula: &Expr, averager: &Averager) -> Expr {
    formula.rewrite(&mut |part| {
        let Outermost::Derivative(axis, coordinates, flux) = part.outermost() else { return None };
        let adapted = for_faces(flux, axis, averager);
        Some(if adapted.is_same(flux) { part.clone() } else { adapted.flux_along(axis, coordinates) })
    })
}

pub(super) fn for_faces(flux: &Expr, axis: Axis, averager: &Averager) -> Expr {
    // The product rule leaves a Cartesian derivative, which can be differenced across the face. A derivative that is
    // interpolated from the points would miss the grid's shortest waves.
    let flux = with_inner_fluxes(flux, averager).rewrite(&mut |part| match part.outermost() {
        Outermost::Derivative(along, ..) if along == axis && part.order_along(axis) % 2 == 1 => {
            part.by_product_rule().or(Some(part.clone()))
        }
        Outermost::Derivative(..) => Some(part.clone()),
        _ => None,
    });
    let flux = averager.conducted(&flux, axis);
    if flux.order() == 0 || !flux.has_data() {
        return flux;
    }
    // A part with no derivative takes the same mean, so that gravity still balances the pressure in layered rock.
    let conducted = |(factor, part): (Expr, Expr)| match part.order() {
        0 => harmonic_mean(&(factor * part), axis),
        _ => harmonic_mean(&factor, axis) * part,
    };
    parts(&flux).into_iter().map(conducted).sum()
}

/// The two half cells beside a face conduct in series, so its conductivity is their harmonic mean. A coefficient that
/// changes sign there is no conductivity, and takes the arithmetic mean.
fn harmonic_mean(coefficient: &Expr, axis: Axis) -> Expr {
    let [below, above] = Side::BOTH.map(|side| coefficient.with_data_beside(axis, side));
    if below.is_same(&above) {
        return below;
    }
    let (sum, product) = (&below + &above, &below * &above);
    product.combine(Binary::Less, 0.0).select(&sum / 2.0, sum.select(product * 2.0 / &sum, 0.0))
}
