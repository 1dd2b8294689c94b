//! Refusing a problem that makes no sense, with the key at fault, the cause and the fix.

use convolt_expr::{Expr, Variable};
use convolt_kernels::Axis;

use super::{
    Field, MAX_FIELDS, Method, Problem, ProblemError, StepRule, check_derived, check_formulas, check_poles,
    check_positive,
};

pub(crate) type Checked = Result<(), ProblemError>;

pub(crate) fn require(holds: bool, key: impl Into<String>, message: impl Into<String>) -> Checked {
    if holds { Ok(()) } else { Err(ProblemError::new(key, message)) }
}

pub(crate) fn is_positive(value: f64) -> bool {
    value.is_finite() && value > 0.0
}

impl Problem {
    /// The checks that need no list of terms, and that hold under either scheme.
    pub(crate) fn check_as_given(&self) -> Checked {
        self.grid.validate()?;
        let count = self.fields.len();
        require(count > 0, "field", "there is no field; add a table such as [field.u]")?;
        require(count <= MAX_FIELDS, "field", format!("there are {count} fields, and the limit is {MAX_FIELDS}"))?;
        (0..count).try_for_each(|index| check_formulas(self, index))?;
        check_derived(self)?;
        check_positive(self)?;
        for (index, field) in self.fields.iter().enumerate() {
            self.check_bounds(index, field)?;
            self.check_wave(field)?;
            self.grid.axes().try_for_each(|axis| check_poles(&self.grid, field, axis))?;
        }
        self.check_time()?;
        let Method { tolerance, beta, stencil, .. } = self.method;
        require((1e-100..=0.1).contains(&tolerance), "method.tolerance", "must lie between 1e-100 and 0.1")?;
        require(beta.is_none_or(is_positive), "method.beta", "must be positive")?;
        require(stencil.is_none_or(|order| [2, 4].contains(&order)), "method.stencil", "must be 2 or 4")
    }

    fn check_time(&self) -> Checked {
        let time = self.time;
        require(time.start.is_finite(), "time.start", "must be finite")?;
        require(time.end >= time.start, "time.end", "must be finite and not before time.start")?;
        let message = "\"steady\" needs a tolerance, to say when the fields have stopped changing; give \
                       time.tolerance in place of `dt`, `cfl` and `order`";
        require(!time.is_steady() || time.step.tolerance().is_some(), "time.end", message)?;
        require((1..=3).contains(&time.order), "time.order", "must be 1, 2 or 3")?;
        let latest = time.start.abs().max(if time.is_steady() { 0.0 } else { time.end.abs() });
        let advances = |step: f64| is_positive(step) && latest + step > latest;
        let message = "must be positive, and long enough to advance the time";
        require(time.max_step.is_none_or(advances), "time.max_dt", message)?;
        match time.step {
            StepRule::Fixed(step) => {
                require(is_positive(step), "time.dt", "must be positive")?;
                require(advances(step), "time.dt", "is too small to advance the time; use a larger step")
            }
            StepRule::Cfl(number) => require(is_positive(number), "time.cfl", "must be positive"),
            StepRule::Tolerance(tolerance) => {
                let is_in_range = (StepRule::LEAST_TOLERANCE..=0.1).contains(&tolerance);
                require(is_in_range, "time.tolerance", "must lie between 1e-13 and 0.1")
            }
        }
    }

    fn check_bounds(&self, index: usize, field: &Field) -> Checked {
        for (entry, terms, bound, given) in field.terms_with_bounds() {
            if let Some(constant) = terms.iter().filter_map(Expr::as_constant).find(|&constant| constant != 0.0) {
                let message = format!(
                    "is the constant {constant}, whose derivative is zero; for a {bound} of {constant}, write \
                     \"{constant}*{}\"",
                    field.name
                );
                return Err(ProblemError::new(field.key(entry), message));
            }
            let is_valid = given.iter().flatten().all(|&value| value == 0.0 || is_positive(value));
            require(is_valid, field.key(bound), "bounds a magnitude, so it must be finite and not negative")?;
        }
        let runs_backward =
            |term: &Expr| term.derivative(Variable::field(index)).as_constant().is_some_and(|slope| slope < 0.0);
        let message = "falls as the field rises, which is the ill-posed backward heat equation; check its sign";
        require(!field.diffusion.iter().any(runs_backward), field.key("diffusion"), message)
    }

    fn check_wave(&self, field: &Field) -> Checked {
        let key = field.key("wave_speed");
        let Some(speed) = field.wave_speed() else {
            return require(field.local_wave_speed.is_none(), key, "varies, but the field is no wave");
        };
        let is_left_to_rate = speed.is_zero() && !field.rate.is_zero();
        let message = "must be positive, or 0 beside a `rate` that gives all of u_tt";
        require(is_left_to_rate || speed.as_constant().is_none_or(is_positive), &key, message)?;
        let terms = field.flux.iter().chain(&field.diffusion).chain([&field.hamiltonian]);
        let has_more = terms.into_iter().any(|term| !term.is_zero()) || field.given_speed(Axis::X).is_some();
        let message = "makes the equation u_tt = c²Δu + rate + s; remove `flux`, `hamiltonian`, `diffusion`, `speed` and \
                       `diffusivity`, and write any such term under `rate`";
        require(!has_more && field.diffusivity.is_none(), key, message)
    }
}
