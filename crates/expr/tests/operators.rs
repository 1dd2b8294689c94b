//! Operators, the error function, and the search for what a formula does in time.

use convolt_expr::{Expr, Scope, Signals, Variable};
use convolt_kernels::Axis;

fn scope() -> Scope {
    let mut scope = Scope::default();
    for (name, meaning) in
        [("x", Expr::position(Axis::X)), ("y", Expr::position(Axis::Y)), ("t", Expr::time()), ("u", Expr::field(0))]
    {
        scope.define(name, meaning);
    }
    scope.allow_derivatives(2);
    scope
}

fn parse(text: &str) -> Expr {
    scope().parse(text).unwrap_or_else(|error| panic!("{text}: {error}"))
}

/// At x = 0.5 and y = t = 2, for u = e^(2x + 3y) scaled to be 1 there.
fn value(text: &str) -> f64 {
    parse(text).value(&|variable| match variable {
        Variable::Field { derivatives: [x, y, _], .. } => 2.0_f64.powi(x.into()) * 3.0_f64.powi(y.into()),
        Variable::Position(Axis::X) => 0.5,
        _ => 2.0,
    })
}

#[test]
fn operators_and_functions_have_their_values() {
    for (text, expected) in [
        ("u_yxy", 18.0),
        ("laplace(laplace(u))", 169.0),
        ("laplace(x^3*y^2)", 12.25),
        ("div(x*grad(u))", 8.5),
        ("div(-[u^2, x*y]/2 + grad(u))", 10.75),
        ("dot(if(x < 1, [y, 1], [0, 0]), grad(u*x))", 5.5),
        ("dot(diff([u, x*u], y), laplace([x^2, u]))", 25.5),
        ("diff(x*t^3, t)", 6.0),
        ("diff(diff(x*t^3, t), t) + diff(diff(x*t^3, t), x)", 18.0),
        ("dot(diff([t^2, y/t], t), [1, 10])", -1.0),
        ("diff(if(x < 1, t^2, t) + min(t, 1) + 3*max(t, 1) + y, t)", 7.0),
        // These three are from Python's `math` module.
        ("erf(x)", 0.520_499_877_8),
        ("1e12*erfc(10*x)", 1.537_459_794_4),
        ("diff(erf(x) - erfc(x), x)", 2.0 * 0.878_782_578_9),
        ("hypot(3*x, y) + hypot(3e200, 4e200)/1e200", 7.5),
    ] {
        assert!((value(text) - expected).abs() < 1e-9, "{text}: {}", value(text));
    }
}

#[test]
fn a_derivative_stays_an_operator_unless_the_chain_rule_is_safe() {
    for (text, is_kept) in [
        ("diff(u^2, x)", true),
        ("diff(x < 1, x)", true),
        ("div([u, 0])", true),
        ("diff(diff((x < 1)*t^2, x), t)", true),
        ("diff(2*u, x)", false),
        ("diff(sin(x)*(t < 1), x)", false),
    ] {
        assert_eq!(parse(text).has_operator(), is_kept, "{text}");
    }
}

#[test]
fn a_field_or_a_jump_has_no_derivative_in_time() {
    for (operand, cause) in [
        ("t*u", "uses a field"),
        ("[t, u_x]", "uses a field"),
        ("t > 1", "jump in time"),
        ("[0, x < t]", "jump in time"),
        ("mod(t, 1)", "jump in time"),
        ("if(max(t - 1, 0), 1, 0)", "jump in time"),
        ("diff(abs(t - 1), t)", "jump in time"),
    ] {
        let text = format!("diff({operand}, t)");
        let error = scope().parse_any(&text).unwrap_err();
        assert!(&text[error.span] == operand && error.message.contains(cause), "{text}: {}", error.message);
    }
}

fn signals(text: &str) -> Signals {
    Signals::new(&[parse(text)], [[0.0, 1.0]; 3], [0.0, 100.0])
}

#[test]
fn the_first_switch_is_found() {
    for (text, expected) in [
        ("u*(t > 7.25)*(t < 9)", Some(7.25)),
        ("abs(t - 50) < 1e-9", Some(50.0 - 1e-9)),
        ("u*(t > 7.25 and t < 9 or t > 50)", Some(7.25)),
        ("not max(t - 3, 0)", Some(3.0)),
        ("sin(t) > 0", Some(std::f64::consts::PI)),
        ("mod(t, 0.7)", Some(1.4)),
        ("floor(sqrt(t))", Some(4.0)),
        ("(x < t/9) + (u < t)", None),
        ("t - t*1.0000001 < 5", None),
    ] {
        let found = signals(text).first_switch(1.1, 100.0, 1e-13);
        assert!(
            found.is_some() == expected.is_some() && (found.unwrap_or(0.0) - expected.unwrap_or(0.0)).abs() < 1e-12,
            "{text}: {found:?}"
        );
    }
}

#[test]
fn a_pulse_between_the_stages_is_seen_and_a_slope_is_not() {
    for (text, is_hidden) in [
        ("exp(-(1e6*(t - 13))^2)", true),
        ("u/cosh(99*(t - 13) + x)", true),
        ("1/(1 + (99*(t - 13))^2)", true),
        ("cos(pi*t)", true),
        ("exp(-(1e6*(t - 23))^2)", false),
        ("t^3 + erf(t - 13) + atan2(t, 1)", false),
    ] {
        assert_eq!(signals(text).hides_pulse([12.0, 16.0], &[0.5]), is_hidden, "{text}");
    }
}
