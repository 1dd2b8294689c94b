//! What each formula of a field may depend on.

use convolt_expr::{Expr, MAX_DERIVATIVES, Variable};
use convolt_kernels::Axis;

use super::{Boundary, Checked, Problem, Wave, require};

/// Whether a variable is one of the grid's coordinates, the time, an unknown or a derivative of one.
fn is_known(problem: &Problem, variable: Variable) -> bool {
    match variable {
        Variable::Time => true,
        Variable::Position(axis) => (axis as usize) < problem.grid.dimension(),
        Variable::Field { index, .. } => match Wave::field_of_rate(index) {
            Some(field) => problem.waves().any(|wave| wave == field),
            None => index < problem.fields.len(),
        },
        Variable::Array(_) | Variable::Parameter(_) => false,
    }
}

pub(crate) fn check_derived(problem: &Problem) -> Checked {
    problem.derived.iter().try_for_each(|(name, formula)| {
        let is_allowed = formula.variables().iter().all(|&variable| is_known(problem, variable))
            && formula.order() <= MAX_DERIVATIVES
            && Axis::ALL.into_iter().skip(problem.grid.dimension()).all(|axis| formula.order_along(axis) == 0);
        require(is_allowed, "output.derived", format!("`{name}` may only depend on what a `rate` may"))
    })
}

pub(crate) fn check_positive(problem: &Problem) -> Checked {
    problem.positive.iter().try_for_each(|(name, formula)| {
        let is_allowed =
            formula.variables().iter().all(|&variable| is_known(problem, variable)) && formula.order() == 0;
        require(
            is_allowed,
            "method.positive",
            format!("`{name}` has a derivative, and only values can be kept positive"),
        )?;
        require(
            formula.has_fields(),
            "method.positive",
            format!("`{name}` uses no field, so no step changes it; remove it"),
        )?;
        let is_wave = |field: usize| problem.fields.get(field).is_none_or(|field| field.wave.is_some());
        let message =
            format!("`{name}` uses a wave, which has no sign to keep; write the wave as a system with `flux`");
        require(!formula.fields().any(is_wave), "method.positive", message)
    })
}

pub(crate) fn check_formulas(problem: &Problem, index: usize) -> Checked {
    let field = &problem.fields[index];
    let has = |axis: Axis| (axis as usize) < problem.grid.dimension();
    let is_known = |variable| is_known(problem, variable);
    let is_datum = |variable| is_known(variable) && !matches!(variable, Variable::Field { .. });
    let is_state = |variable| {
        is_known(variable) && !matches!(variable, Variable::Field { derivatives, .. } if derivatives != [0; 3])
    };
    let is_state_or_gradient =
        |variable| is_state(variable) || problem.grid.axes().any(|axis| variable == Variable::gradient(index, axis));
    let check = |entry: &str, expr: &Expr, allowed: &dyn Fn(Variable) -> bool, what: &str| {
        let is_allowed = expr.variables().iter().all(|&variable| allowed(variable));
        require(is_allowed, field.key(entry), format!("may only depend on {what}"))?;
        let message = "has the derivative of a formula, which only `rate` may have; move the term there";
        require(entry == "rate" || !expr.has_operator(), field.key(entry), message)?;
        let is_finite = expr.as_constant().is_none_or(f64::is_finite);
        require(is_finite, field.key(entry), "is not finite; look for a division by zero")
    };
    let data = |entry: &str, expr: &Expr| check(entry, expr, &is_datum, "the grid's coordinates and the time");
    let term =
        |entry: &str, expr: &Expr| check(entry, expr, &is_state, "the grid's coordinates, the time and the fields");

    data("initial", &field.initial)?;
    field.exact.iter().try_for_each(|exact| data("exact", exact))?;
    field.wave.iter().try_for_each(|wave| data("initial_rate", &wave.initial_rate))?;
    term("source", &field.source)?;
    field.local_wave_speed.iter().try_for_each(|speed| term("wave_speed", speed))?;
    field.local_speed.iter().flatten().try_for_each(|speed| term("speed", speed))?;
    for (entry, formula) in field.constraints() {
        term(entry, formula)?;
        let message = "does not apply to a wave; write the wave as two fields, each with a `rate`";
        require(field.wave.is_none(), field.key(entry), message)?;
        let uses_wave_rate = formula.fields().any(|other| Wave::field_of_rate(other).is_some());
        require(!uses_wave_rate, field.key(entry), "may not use the u_t of a wave; make that a field of its own")?;
        let (is_storage, name) = (entry == "storage", &field.name);
        let message = match is_storage {
            true => format!("must rise with `{name}`, but does not use it; for a capacity c, write \"c*{name}\""),
            false => format!("bounds `{name}`, and so may not use it; solve for `{name}`"),
        };
        require(formula.depends_on(Variable::field(index)) == is_storage, field.key(entry), message)?;
    }
    let what = "the coordinates, the time, the fields and this field's gradient";
    check("hamiltonian", &field.hamiltonian, &is_state_or_gradient, what)?;
    check("rate", &field.rate, &is_known, "the grid's coordinates, the time, the fields and their derivatives")?;
    let message =
        format!("has more than {MAX_DERIVATIVES} derivatives on top of each other; use an equation of lower order");
    require(field.rate.order() <= MAX_DERIVATIVES, field.key("rate"), message)?;
    for axis in Axis::ALL {
        let has_terms = !field.flux[axis].is_zero() || !field.diffusion[axis].is_zero();
        let is_unused = !has_terms && field.boundary[axis].is_none() && field.rate.order_along(axis) == 0;
        let message = format!("uses {axis}, but the grid has no such axis");
        require(has(axis) || is_unused, format!("field.{}", field.name), message)?;
        term("flux", &field.flux[axis])?;
        term("diffusion", &field.diffusion[axis])?;
    }
    let walls = Vec::from_iter(field.boundary.iter().flatten().flatten().flat_map(Boundary::formulas));
    let is_state_or_any_gradient = |variable| is_known(variable) && Expr::from(variable).order() <= 1;
    walls.iter().try_for_each(|(is_region, formula)| {
        let message =
            "has the derivative of a formula with a jump, which has no value on a wall; give the slope itself";
        require(!formula.differentiates_jump(), field.key("boundary"), message)?;
        match is_region {
            true => {
                check("boundary", formula, &is_state, "the grid's coordinates, the time and the fields under `where`")
            }
            false => {
                let what = "the grid's coordinates, the time, the fields and their first derivatives";
                check("boundary", &formula.expanded(), &is_state_or_any_gradient, what)
            }
        }
    })
}
