//! What each wall does to an unknown that is level beside it, for the [maximum principle](super::principles).

use convolt_expr::forms::{is_of_position, magnitude, replaced};
use convolt_expr::{Binary, Expr, Variable};
use convolt_kernels::{Axis, Side};

use super::principles::CANCELLED;
use super::{Condition, End, Model, Role, Term, at_wall, maximum_in_run};

/// What the levels of an inlet may be taken from. Samples can miss a narrow part of it, so no sign is proved by them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Evidence {
    Formulas,
    Samples,
}

impl Model {
    /// For each condition on a wall, a formula that is positive if it raises the unknown.
    pub(super) fn wall_pushes(&self, unknown: usize, evidence: Evidence) -> Vec<Expr> {
        let (equation, mut pushes) = (&self.equations[unknown], Vec::new());
        for (axis, side, end) in equation.all_ends() {
            let flux = self.advective_flux(unknown, axis);
            let levels = || {
                let data =
                    end.choose(&0.0.into(), |own| own.data().filter(|_| matches!(own, Condition::Flux(_))).cloned())?;
                let [inward, brought] = [&flux * -side.outward(), -data.without_means()]
                    .map(|own| end.away_from_ports(&own, &self.grid, (axis, side)));
                (evidence == Evidence::Samples).then(|| self.inlet_levels(&inward, &brought, unknown))?
            };
            for condition in end.conditions() {
                let own = match condition {
                    Condition::Dirichlet(data) => vec![data - Expr::field(unknown)],
                    Condition::Neumann(data) => vec![data.clone()],
                    Condition::Flux(data) if self.is_tangent(unknown, end, (axis, side)) => vec![-data],
                    Condition::Flux(data) => {
                        let on_wall = |formula: &Expr| at_wall(formula, &self.grid, axis, side);
                        let velocity = on_wall(&flux.derivative(Variable::field(unknown)));
                        let push = on_wall(&(&flux * side.outward() - data));
                        let simpler = self.per_speed(&push, &velocity, unknown).map(|push| vec![push]);
                        let sampled = || levels().map(|levels| levels.map(|level| level - Expr::field(unknown)).into());
                        simpler.or_else(sampled).unwrap_or(vec![push])
                    }
                    Condition::Outflow => Vec::new(),
                };
                pushes.extend(own.iter().map(|push| at_wall(push, &self.grid, axis, side)));
            }
        }
        pushes
    }

    /// The sum of an unknown's fluxes along an axis, as the data of a `flux` wall are given.
    fn advective_flux(&self, unknown: usize, axis: Axis) -> Expr {
        self.equations[unknown].terms_in(Role::Flux(axis)).map(|term| self.per_area(term, axis)).sum()
    }

    /// A flux term's operand times its factor, without what the grid's metric has put into that factor.
    pub(super) fn per_area(&self, term: &Term, axis: Axis) -> Expr {
        let plain = || &term.factor / self.geometry.inverse_scale(axis, term.coordinates);
        &term.operand * term.drift.clone().unwrap_or_else(plain)
    }

    /// Whether an unknown's flow passes through a wall only at its ports. It may cross by rounding error, as sin(πx) does at x = 1.
    pub(super) fn is_tangent(&self, unknown: usize, end: &End, (axis, side): (Axis, Side)) -> bool {
        let flux = self.advective_flux(unknown, axis);
        let blocked = end.away_from_ports(&flux, &self.grid, (axis, side));
        let largest = |formula: &Expr| self.largest_at_some_level(&magnitude(formula), unknown);
        flux.fields().all(|own| own == unknown)
            && (flux.depends_on(Variable::Position(axis)) || end.ports().is_some())
            && largest(&blocked) < CANCELLED * largest(&flux)
    }

    /// A push over the magnitude of a `velocity`, if that is a factor of all its terms and has one sign. Interval arithmetic cannot tell the
    /// sign of v·g − v·u at an inlet, where the profile v stands twice.
    fn per_speed(&self, push: &Expr, velocity: &Expr, unknown: usize) -> Option<Expr> {
        let profile = velocity.factored().1;
        let with = |value: f64| push.rewrite(&mut |part| part.is_same(profile).then(|| value.into()));
        if !is_of_position(profile) || profile.variables().is_empty() || !with(0.0).is_zero() {
            return None;
        }
        let [above, below] = [1.0, -1.0].map(|sign| self.largest_at_some_level(&(profile * sign), unknown));
        match (below <= CANCELLED * above, above <= CANCELLED * below) {
            (true, _) => Some(with(1.0)),
            (_, true) => Some(with(-1.0)),
            _ => None,
        }
    }

    /// The least and the largest level that an inlet brings, from the `inward` flux of its flow and what its data have `brought`. None unless
    /// that flux is linear and varies along the wall, never leaves, and enters wherever there are data.
    fn inlet_levels(&self, inward: &Expr, brought: &Expr, unknown: usize) -> Option<[f64; 2]> {
        let (u, largest) = (Variable::field(unknown), |formula: &Expr| maximum_in_run(&self.problem, formula));
        let speed = inward.derivative(u);
        let is_given = |formula: &Expr| !formula.has_fields() && !formula.has_data() && !formula.has_operator();
        if !(is_given(&speed) && is_given(brought) && speed.varies_in_space()) || brought.is_zero() {
            return None;
        }
        let rounding = CANCELLED * largest(&magnitude(&speed));
        let enters = Expr::from(rounding).combine(Binary::Less, &speed);
        let is_plain = largest(&-&speed) <= rounding
            && largest(&magnitude(&replaced(inward, u, &0.0.into()))) == 0.0
            && largest(&enters.select(0.0, magnitude(brought))) <= CANCELLED * largest(&magnitude(brought));
        let extreme = |sign: f64| sign * largest(&enters.select(brought / &speed * sign, f64::MIN));
        (is_plain && rounding > 0.0).then(|| [-1.0, 1.0].map(extreme))
    }
}
