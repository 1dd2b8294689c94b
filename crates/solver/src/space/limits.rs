//! The maxima that limit a step: speeds, diffusivities and the stiffness, and signs that the problem is ill posed.

use convolt_expr::forms::{largest, magnitude, where_finite};
use convolt_expr::{Binary, Expr, Unary};
use convolt_kernels::Axis;

use super::alarms::Alarm;
use super::{JacobianBounds, Rate, Stage};
use crate::model::{Equation, Form, Model, Role, System, Waves};
use crate::program::{Maximum, Parameter};

/// How far an explicit method's stability region extends, less a margin of 2 to 12%.
#[derive(Clone, Copy)]
pub(crate) struct Stability {
    /// The largest |λ|Δt along the negative real axis, and along the imaginary axis.
    pub(crate) real: f64,
    pub(crate) imaginary: f64,
    /// The largest Σ_a c_a Δt/Δx_a under fifth-order upwinding.
    pub(crate) courant: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum BoundKind {
    /// The speed of a flux and a Hamiltonian.
    Upwind,
    Wave,
    Diffusivity,
}

/// A field's largest speed or diffusivity along an axis.
pub(crate) struct Bound {
    pub(crate) name: String,
    kind: BoundKind,
    axis: Axis,
    pub(crate) value: Maximum,
    /// The largest c·(mean Δx)/(local Δx), which sets the Courant number.
    crossing: Maximum,
}

/// The largest fourth difference of an unknown in a system that starts in a cheaper [`Form`] than f-waves.
pub(crate) struct Roughness {
    pub(crate) unknown: usize,
    pub(crate) value: Maximum,
    /// Whether that form is [`Form::Linear`].
    pub(crate) lacks_weno: bool,
    /// Whether a jump in it is a shock. In an atmosphere, the momentum is rough wherever it is nothing but the error of the balance.
    pub(crate) shows_shocks: bool,
}

pub(crate) struct Limits {
    pub(crate) bounds: Vec<Bound>,
    /// 1/Δt for the longest explicit step that the central stencils allow.
    pub(crate) stiffness: Maximum,
    /// The same for reactions, and for walls whose data use the fields. It is zero if the run has no use for it.
    pub(crate) reactions: Maximum,
    /// The same for what an implicit step leaves explicit and undamped. It is zero unless the run may switch.
    pub(crate) remainder: Maximum,
    /// What tells when a system must leave its first form.
    pub(crate) in_systems: Vec<Roughness>,
    /// The largest fourth difference over its field's scale, among the carried fields that have a maximum principle.
    pub(crate) roughness: Maximum,
    /// The same among those that do not diffuse as well. There it shows a front, and not just a thin boundary layer.
    pub(crate) fronts: Maximum,
    /// Each unknown that could take face means, with the largest of its [`Stage::drift`].
    pub(crate) drifts: Vec<(usize, Maximum)>,
    alarms: Vec<Alarm>,
}

impl Limits {
    /// Per axis, the largest c/Δx among speeds of these kinds.
    pub(crate) fn crossing_rates(&self, model: &Model, kinds: &[BoundKind], maxima: &[f64]) -> [f64; 3] {
        let mut rates = [0.0_f64; 3];
        for &Bound { axis, crossing, .. } in self.bounds.iter().filter(|bound| kinds.contains(&bound.kind)) {
            rates[axis] = rates[axis].max(crossing.of(maxima) / model.grid.spacing(axis));
        }
        rates
    }

    /// Why the problem looks ill posed by these maxima, if it does.
    pub(crate) fn alarm(&self, maxima: &[f64]) -> Option<&str> {
        Some(&self.alarms.iter().find(|alarm| alarm.value.of(maxima) > alarm.share * alarm.of.of(maxima))?.message)
    }
}

/// The speed of an unknown's upwind terms along an axis. A method that gives no `rates` has no such terms.
pub(crate) fn upwind_speed(rates: &[Rate], unknown: usize, axis: Axis) -> Expr {
    rates.get(unknown).map_or(0.0.into(), |rate| rate.speeds[axis].clone())
}

impl Stage<'_> {
    /// Takes the limits at this stage, whose `rates` have been formed, so that its derivatives are at hand.
    pub(crate) fn limits(
        &mut self,
        rates: &[Rate],
        jacobian: &JacobianBounds<'_>,
        stable: Stability,
        can_switch: bool,
    ) -> Limits {
        let (model, mut bounds, mut alarms) = (self.model, Vec::new(), Vec::new());
        for written in &Equation::all(&model.problem) {
            for axis in model.grid.axes() {
                bounds.extend(self.speed(written, axis, rates));
                bounds.extend(self.diffusivity(written, axis, &mut alarms));
                alarms.extend(self.ellipticity(written.field, axis));
                alarms.extend(self.unconserved_shock(written.field, axis));
                alarms.extend(self.blocked_drift(written, axis));
            }
        }
        alarms.extend(Vec::from_iter(model.systems.iter().filter_map(|system| self.abrupt_width(system))));
        let stiffness =
            self.largest_of_unknowns("stiffness", true, |stage, unknown| stage.stiffness(unknown, jacobian, stable));
        let remainder = self.largest_of_unknowns("remainder", can_switch, |stage, unknown| {
            let [real, imaginary] = jacobian.eigenvalues(unknown);
            let excess = if imaginary.is_zero() { imaginary } else { (imaginary - real).combine(Binary::Max, 0.0) };
            // The line solves take in the transport of a lone field, but long steps are only stable if it diffuses.
            let is_left = |&axis: &Axis| {
                model.transport(unknown, axis).is_coupled || !model.has_own_even_derivative(unknown, axis)
            };
            let crossing = |axis| {
                upwind_speed(rates, unknown, axis) * model.geometry.area_over_volume(axis) / model.grid.spacing(axis)
            };
            stage.at_points(&(excess / stable.imaginary), unknown)
                + model.grid.axes().filter(is_left).map(crossing).sum::<Expr>()
        });
        let reactions =
            self.largest_of_unknowns("reactions", can_switch || model.problem.time.is_steady(), |stage, unknown| {
                let rate = jacobian.reaction_rate(unknown) + jacobian.wall_rate(unknown) + stage.chatter();
                stage.at_points(&(rate / stable.real), unknown)
            });
        let (in_systems, [fronts, roughness]) = (self.roughness_in_systems(), self.roughness_of_scalars());
        let drifts = Vec::from_iter((0..model.unknowns.len()).filter_map(|unknown| {
            let drift = self.drift(unknown)?;
            Some((unknown, self.builder.maximum(format!("{}.drift", model.name(unknown)), drift)))
        }));
        Limits { bounds, stiffness, reactions, remainder, in_systems, roughness, fronts, drifts, alarms }
    }

    fn roughness_in_systems(&mut self) -> Vec<Roughness> {
        let (model, mut all) = (self.model, Vec::new());
        for unknown in 0..model.unknowns.len() {
            for (form, name) in [(Form::Split, "jump"), (Form::Linear, "roughness")] {
                let gains = |own: &&System| own.waves == Waves::TwoAndContacts && own.first_form == form;
                let mut systems = model.systems.iter().filter(gains).filter(|own| own.row_of(unknown).is_some());
                let roughness = largest(Vec::from_iter(systems.clone().map(|own| self.roughness(unknown, own.axis))));
                if roughness.is_zero() {
                    continue;
                }
                let (value, lacks_weno) =
                    (self.builder.maximum(format!("{}.{name}", model.name(unknown)), roughness), form == Form::Linear);
                let shows_shocks =
                    !lacks_weno || systems.all(|own| own.density.is_none_or(|own| own.unknown == unknown));
                all.push(Roughness { unknown, value, lacks_weno, shows_shocks });
            }
        }
        all
    }

    fn roughness_of_scalars(&mut self) -> [Maximum; 2] {
        let model = self.model;
        [("scalars.jump", false), ("scalars.roughness", true)].map(|(name, may_diffuse)| {
            let all = (0..model.unknowns.len()).flat_map(|unknown| model.grid.axes().map(move |axis| (unknown, axis)));
            let scalars = all.filter(|&(own, axis)| {
                let equation = &model.equations[own];
                let has_flux =
                    if may_diffuse { equation.has(Role::Flux(axis)) } else { equation.is_purely_carried(axis) };
                (has_flux || equation.has_gradient(axis)) && model.has_maximum_principle(own)
            });
            let share =
                |(unknown, axis)| where_finite(self.roughness(unknown, axis) / Parameter::Scale(unknown).expr());
            let roughness = largest(Vec::from_iter(scalars.map(share)));
            self.builder.maximum(name.into(), roughness)
        })
    }

    fn stiffness(&mut self, unknown: usize, jacobian: &JacobianBounds<'_>, stable: Stability) -> Expr {
        let [real, imaginary] = jacobian.eigenvalues(unknown);
        self.at_points(&(real / stable.real + imaginary / stable.imaginary), unknown)
    }

    /// 1/Δt for the longest explicit step that an unknown's derivatives allow at each point.
    pub(crate) fn restriction(
        &mut self,
        unknown: usize,
        rates: &[Rate],
        jacobian: &JacobianBounds<'_>,
        stable: Stability,
    ) -> Expr {
        let Model { grid, geometry, .. } = self.model;
        let crossing = |axis| upwind_speed(rates, unknown, axis) * geometry.area_over_volume(axis) / grid.spacing(axis);
        self.stiffness(unknown, jacobian, stable) + grid.axes().map(crossing).sum::<Expr>()
    }

    fn largest_of_unknowns(&mut self, name: &str, is_needed: bool, rate: impl Fn(&mut Self, usize) -> Expr) -> Maximum {
        let rates =
            Vec::from_iter((0..self.model.unknowns.len()).filter(|_| is_needed).map(|unknown| rate(self, unknown)));
        self.builder.maximum(name.into(), largest(rates))
    }

    /// `written` is the field's equation as the problem has it.
    fn speed(&mut self, written: &Equation, axis: Axis, rates: &[Rate]) -> Option<Bound> {
        let (kind, speed) = match self.model.wave(written.field, axis) {
            Some((_, square)) => (BoundKind::Wave, self.localized(&square.apply(Unary::Sqrt))),
            None if written.is_carried(axis) => (BoundKind::Upwind, upwind_speed(rates, written.field, axis)),
            None => return None,
        };
        let name = format!("{}.speed_{}", self.model.problem.fields[written.field].name, self.model.grid.name(axis));
        let value = self.builder.maximum(name.clone(), speed.clone());
        let crossing =
            self.builder.maximum(format!("{name}.crossing"), speed * self.model.geometry.area_over_volume(axis));
        Some(Bound { value, crossing, name, kind, axis })
    }

    fn diffusivity(&mut self, written: &Equation, axis: Axis, alarms: &mut Vec<Alarm>) -> Option<Bound> {
        let (equation, field) = (&self.model.equations[written.field], &self.model.problem.fields[written.field].name);
        let slope =
            Some(equation.slope(Role::Divergence(axis), axis)).filter(|slope| slope.order() <= 1).unwrap_or(0.0.into());
        if slope.is_zero() && !written.has(Role::Diffusion(axis)) {
            return None;
        }
        let along = self.model.grid.name(axis);
        let (name, slope) =
            (format!("{field}.diffusivity_{along}"), where_finite(self.at_points(&slope, written.field)));
        let value = self.builder.maximum(name.clone(), magnitude(&slope));
        // Under a fourth derivative, or beside other fields' second ones, a negative diffusivity can be well posed.
        if equation.has_only_own_diffusion() {
            let message = format!(
                "the diffusivity of `{field}` along {along} is negative somewhere, which makes the problem ill posed; check its sign"
            );
            alarms.push(Alarm {
                value: self.builder.maximum(format!("{name}.negative"), -slope),
                share: 0.01,
                of: value,
                message,
            });
        }
        Some(Bound { name, kind: BoundKind::Diffusivity, axis, value, crossing: Maximum::ZERO })
    }
}
