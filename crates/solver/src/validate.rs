//! Refusing problems that make no sense, with the reason.

use convolt_expr::{Expr, Variable};
use convolt_kernels::{Axis, Side};

use crate::terms::{Equation, PlainEnd, Role};
use crate::{Boundary, Field, MAX_FIELDS, Problem, ProblemError, Quadrature, StepRule};

/// Keeps products of point counts far from overflow.
const MAX_POINTS: f64 = 1e15;

type Checked = Result<(), ProblemError>;

fn require(holds: bool, key: impl Into<String>, message: impl Into<String>) -> Checked {
    if holds { Ok(()) } else { Err(ProblemError::new(key, message)) }
}

fn is_positive(value: f64) -> bool {
    value.is_finite() && value > 0.0
}

impl Problem {
    /// Checks that the problem is well formed and that the scheme can solve it.
    pub fn validate(&self) -> Checked {
        self.check_grid()?;
        let count = self.fields.len();
        require(count > 0, "field", "there is no field; add a table such as [field.u]")?;
        require(count <= MAX_FIELDS, "field", format!("there are {count} fields, and the limit is {MAX_FIELDS}"))?;
        for ((index, field), equation) in self.fields.iter().enumerate().zip(&Equation::all(self)) {
            self.check_formulas(index, field)?;
            self.check_bounds(index, field)?;
            self.check_wave(field)?;
            self.grid.axes().try_for_each(|axis| self.check_ends(equation, field, axis))?;
        }
        self.check_time()?;
        let method = self.method;
        require(
            method.tolerance >= 1e-100 && method.tolerance <= 0.1,
            "method.tolerance",
            "must lie between 1e-100 and 0.1",
        )?;
        require(method.beta.is_none_or(is_positive), "method.beta", "must be positive")
    }

    fn check_grid(&self) -> Checked {
        let grid = &self.grid;
        let dimension = grid.dimension();
        require(
            (1..=3).contains(&dimension),
            "grid.cells",
            format!("has {dimension} entries; give 1 to 3, one per axis"),
        )?;
        for (key, corner) in [("grid.lower", &grid.lower), ("grid.upper", &grid.upper)] {
            require(corner.len() == dimension, key, format!("needs {dimension} entries, one per entry of grid.cells"))?;
        }
        require(
            grid.cells.iter().all(|&cells| cells >= 3),
            "grid.cells",
            "every axis needs at least 3 cells, the width of the halo",
        )?;
        let points: f64 = grid.cells.iter().map(|&cells| cells as f64).product();
        require(points <= MAX_POINTS, "grid.cells", format!("{points:.1e} cells cannot fit in any memory; use fewer"))?;
        grid.axes().try_for_each(|axis| {
            require(
                is_positive(grid.spacing(axis)),
                "grid.upper",
                format!("must be finite and above grid.lower along {axis}"),
            )
        })
    }

    fn check_time(&self) -> Checked {
        let time = self.time;
        require(time.start.is_finite(), "time.start", "must be finite")?;
        require(
            time.end.is_finite() && time.end >= time.start,
            "time.end",
            "must be finite and not before time.start",
        )?;
        require((1..=3).contains(&time.order), "time.order", "must be 1, 2 or 3")?;
        match time.step {
            StepRule::Fixed(step) => {
                require(is_positive(step), "time.dt", "must be positive")?;
                let latest = time.start.abs().max(time.end.abs());
                require(latest + step > latest, "time.dt", "is too small to advance the time; use a larger step")
            }
            StepRule::Cfl(number) => require(is_positive(number), "time.cfl", "must be positive"),
        }
    }

    fn check_formulas(&self, index: usize, field: &Field) -> Checked {
        let has = |axis: Axis| (axis as usize) < self.grid.dimension();
        let is_datum =
            |variable| matches!(variable, Variable::Time) || matches!(variable, Variable::Position(axis) if has(axis));
        let is_state =
            |variable| is_datum(variable) || (0..self.fields.len()).any(|other| variable == Variable::field(other));
        let is_state_or_gradient =
            |variable| is_state(variable) || self.grid.axes().any(|axis| variable == Variable::gradient(index, axis));
        let check = |entry: &str, expr: &Expr, allowed: &dyn Fn(Variable) -> bool, what: &str| {
            require(
                expr.variables().iter().all(|&variable| allowed(variable)),
                field.key(entry),
                format!("may only depend on {what}"),
            )?;
            require(
                expr.as_constant().is_none_or(f64::is_finite),
                field.key(entry),
                "is not finite; look for a division by zero",
            )
        };
        let data = |entry: &str, expr: &Expr| check(entry, expr, &is_datum, "the grid's coordinates and the time");
        let term =
            |entry: &str, expr: &Expr| check(entry, expr, &is_state, "the grid's coordinates, the time and the fields");

        data("initial", &field.initial)?;
        field.exact.iter().try_for_each(|exact| data("exact", exact))?;
        field.wave.iter().try_for_each(|wave| data("initial_rate", &wave.initial_rate))?;
        term("source", &field.source)?;
        check(
            "hamiltonian",
            &field.hamiltonian,
            &is_state_or_gradient,
            "the coordinates, the time, the fields and this field's gradient",
        )?;
        for axis in Axis::ALL {
            let is_unused =
                field.flux[axis].is_zero() && field.diffusion[axis].is_zero() && field.boundary[axis].is_none();
            require(
                has(axis) || is_unused,
                format!("field.{}", field.name),
                format!("uses {axis}, but the grid has no such axis"),
            )?;
            term("flux", &field.flux[axis])?;
            term("diffusion", &field.diffusion[axis])?;
            for boundary in field.boundary[axis].iter().flatten() {
                match boundary {
                    Boundary::Dirichlet(expr) | Boundary::Neumann(expr) => data("boundary", expr)?,
                    Boundary::Outflow => {}
                }
            }
        }
        Ok(())
    }

    fn check_bounds(&self, index: usize, field: &Field) -> Checked {
        for (entry, terms, bound, given) in [
            ("flux", &field.flux, "speed", field.speed),
            ("diffusion", &field.diffusion, "diffusivity", field.diffusivity),
        ] {
            if let Some(constant) = terms.iter().filter_map(Expr::as_constant).find(|&constant| constant != 0.0) {
                let message = format!(
                    "is the constant {constant}, whose derivative is zero; for a {bound} of {constant}, write \"{constant}*{}\"",
                    field.name
                );
                return Err(ProblemError::new(field.key(entry), message));
            }
            let is_valid = given.iter().flatten().all(|&value| value == 0.0 || is_positive(value));
            require(is_valid, field.key(bound), "bounds a magnitude, so it must be finite and not negative")?;
            let involves =
                |other: &usize| *other != index && terms.iter().any(|term| term.depends_on(Variable::field(*other)));
            if let (Some(other), None) = ((0..self.fields.len()).find(involves), given) {
                let message = format!(
                    "involves the field `{}`, so its bound cannot be derived; add `{bound}` with a bound for the whole system per axis",
                    self.fields[other].name
                );
                return Err(ProblemError::new(field.key(entry), message));
            }
        }
        let runs_backward =
            |term: &Expr| term.derivative(Variable::field(index)).as_constant().is_some_and(|slope| slope < 0.0);
        let message = "falls as the field rises, which is the ill-posed backward heat equation; check its sign";
        require(!field.diffusion.iter().any(runs_backward), field.key("diffusion"), message)
    }

    fn check_wave(&self, field: &Field) -> Checked {
        let Some(wave) = &field.wave else {
            let message =
                "has no `wave_speed`, but another field has; wave equations and first-order equations cannot be mixed";
            return require(!self.is_wave(), format!("field.{}", field.name), message);
        };
        require(is_positive(wave.speed), field.key("wave_speed"), "must be positive")?;
        let has_terms = !field.flux.iter().chain(&field.diffusion).chain([&field.hamiltonian]).all(Expr::is_zero);
        let message =
            "makes the equation u_tt = c²Δu + s; remove `flux`, `hamiltonian`, `diffusion`, `speed` and `diffusivity`";
        require(!has_terms && field.speed.is_none() && field.diffusivity.is_none(), field.key("wave_speed"), message)?;
        require(self.time.order <= 2, "time.order", "the wave equation has orders 1 and 2; use one of them")?;
        let is_linear = self.method.quadrature == Quadrature::Linear;
        require(is_linear, "method.quadrature", "the wave equation needs \"linear\"")?;
        let is_consistent = self.time.order == 2 || self.method.beta.is_none_or(|beta| beta == 1.0);
        require(
            is_consistent,
            "method.beta",
            "the first-order wave scheme is consistent only with 1; remove it, or use order 2",
        )
    }

    fn check_ends(&self, equation: &Equation, field: &Field, axis: Axis) -> Checked {
        let Some(ends) = &equation.ends[axis] else {
            let message = format!(
                "is periodic along {axis}, but another field has ends there; give every field a condition at both"
            );
            return require(self.is_periodic(axis), field.key("boundary"), message);
        };
        let (diffuses, is_carried) = (equation.has(Role::Diffusion(axis)), equation.is_carried(axis));
        let is_other =
            |variable: &Variable| matches!(*variable, Variable::Field { index, .. } if index != equation.field);
        let is_coupled = equation.operand(Role::Flux(axis)).variables().iter().any(is_other);
        let velocity: Expr = equation.velocities(axis).into_iter().sum();
        for side in Side::BOTH {
            let key = field.key(&format!("boundary.{axis}_{side}"));
            let at_end =
                if side == Side::Lower { self.grid.lower[axis as usize] } else { self.grid.upper[axis as usize] };
            let velocity =
                velocity.substitute(&|variable| (variable == Variable::Position(axis)).then(|| at_end.into()));
            // Known only where it is the same all over the end. Rounding, as in sin(π), is no flow.
            let outward = velocity
                .as_constant()
                .filter(|speed| !is_coupled && speed.abs() > 1e-12)
                .map(|speed| speed * side.outward());
            let refusal = match ends[side].plain() {
                Some(PlainEnd::Outflow) if field.wave.is_some() => {
                    "the wave equation has no outflow; use `dirichlet` or `neumann`"
                }
                Some(PlainEnd::Outflow) if diffuses && !is_carried => {
                    "nothing flows here, and diffusion needs data; use `dirichlet` or `neumann`"
                }
                Some(PlainEnd::Outflow) if outward.is_some_and(|speed| speed < 0.0) => {
                    "the flow enters here, so it needs data; use `dirichlet`"
                }
                Some(PlainEnd::Dirichlet(_)) if !diffuses && outward.is_some_and(|speed| speed > 0.0) => {
                    "the flow leaves here, so no value can be imposed; use \"outflow\""
                }
                Some(PlainEnd::Dirichlet(_) | PlainEnd::Neumann(_) | PlainEnd::Outflow) | None => continue,
            };
            return Err(ProblemError::new(key, refusal));
        }
        Ok(())
    }
}
