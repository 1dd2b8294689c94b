//! Parsing, differentiation and compiled evaluation, against plain Rust arithmetic.

use convolt_expr::{Expr, Formula, Inputs, MAX_LENGTH, Scope, Scratch, Variable};
use convolt_kernels::{Axis, Isa, Shape};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn scope() -> Scope {
    let mut scope = Scope::default();
    Axis::ALL.iter().for_each(|&axis| scope.define(&axis.to_string(), Expr::position(axis)));
    scope.define("u", Variable::Array(0));
    scope.define("speed", Variable::Parameter(0));
    scope.forbid("t", "this value is constant");
    scope
}

fn at(text: &str, x: f64) -> f64 {
    scope().parse(text).unwrap().value(&|_| x)
}

#[test]
fn operators_bind_as_in_mathematics() {
    let pi = std::f64::consts::PI;
    for (text, expected) in [
        ("-x^2", -9.0),
        ("2^3^2", 512.0),
        ("2**-1", 0.5),
        ("1 - x - 1", -3.0),
        ("12/x/2", 2.0),
        ("1 + 2*x < 8", 1.0),
        ("(x != 3) + (x >= 3) + (x > 3)", 1.0),
        ("if(x == 3, 10, 20)", 10.0),
        ("min(5, x, 4) + max(1, 2)", 5.0),
        ("mod(-1, x) + sign(-x) + sign(0)", 1.0),
        ("1.5e1 + .5 + 2E-1*5", 16.5),
        ("2 × π − x²", 2.0 * pi - 9.0),
    ] {
        assert_eq!(at(text, 3.0), expected, "{text}");
    }
}

#[test]
fn conditions_join_as_in_python() {
    // Each value is `float(bool(…))` of the same text in Python.
    for (text, expected) in [
        ("x > 2 and x < 4", 1.0),
        ("x > 2 and x < 3", 0.0),
        ("x < 2 or x > 4", 0.0),
        ("x > 2 or x > 1", 1.0),
        ("x > 2 or x > 4 and x > 5", 1.0),
        ("(x > 2 or x > 4) and x > 5", 0.0),
        ("not x > 2 and x > 4", 0.0),
        ("not x > 2 or x > 1", 1.0),
        ("not x == 1", 1.0),
        ("not x - 3", 1.0),
        ("not(x) - 3", 1.0),
        ("not not -x", 1.0),
        ("-x and 0.5", 1.0),
        ("x - 3 or -2*x", 1.0),
        ("x*1e-200 and x*1e-200", 1.0),
        ("2*(x > 1) and x != 4", 1.0),
        ("0 or 0", 0.0),
    ] {
        assert_eq!(at(text, 3.0), expected, "{text}");
    }
    assert_eq!(at("if(x > 1 and not x > 5, 10, 20) + 2*(x or x)", 3.0), 12.0);
}

#[test]
fn a_name_of_the_users_hides_a_logical_word() {
    let mut scope = scope();
    scope.define("not", 5.0);
    scope.define("and", 7.0);
    for (text, expected) in [("not - 1", 4.0), ("2*and + not", 19.0), ("and < 0 or not < 6", 1.0)] {
        assert_eq!(scope.parse(text).unwrap().as_constant(), Some(expected), "{text}");
    }
    for (text, culprit) in [("x > 0 and x < 1", "and"), ("(not x > 0)", "not")] {
        let error = scope.parse(text).unwrap_err();
        assert!(&text[error.span] == culprit && error.message.contains("hides the operator"), "{}", error.message);
    }
}

#[test]
fn errors_point_at_the_cause_and_name_the_fix() {
    for (text, culprit, advice) in [
        ("1 + sped", "sped", "did you mean `speed`"),
        ("sine(x)", "sine", "did you mean `sin`"),
        ("2 x", "x", "write a product with `*`"),
        ("x(1 - x)", "x", "`x*(…)`"),
        ("sin(x, y)", "sin", "one argument"),
        ("(x + 1", "", "`)` is missing"),
        ("0 < x <= 1", "<=", "do not chain; write `a < x and x < b`"),
        ("x > 0 && x < 1", "&", "with `and`"),
        ("x < 0 | x > 1", "|", "with `or`"),
        ("!(x < 0)", "!", "write `not`"),
        ("(x > 0 AND x < 1)", "AND", "`and` in lower case"),
        ("or(x < 0, x > 1)", "or", "`a or b`"),
        ("2*not x", "not", "`(not …)`"),
        ("x < 1 and", "", "the formula ends"),
        ("0,5", ",", "with a point"),
        ("x = 1", "=", "`==`"),
        ("1e999", "1e999", "finite"),
        ("t", "t", "this value is constant"),
    ] {
        let error = scope().parse(text).unwrap_err();
        assert_eq!(&text[error.span], culprit);
        assert!(error.message.contains(advice), "{text}: {}", error.message);
    }
}

#[test]
fn huge_formulas_are_refused() {
    for text in ["(".repeat(5000), "-".repeat(5000), "sin(x)+".repeat(500) + "x", "x^".repeat(2000) + "x"] {
        assert!(scope().parse(&text).unwrap_err().message.contains("deep"));
    }
    for text in ["not ".repeat(2000) + "x", "x<1 or ".repeat(1000) + "x", "not(".repeat(2000)] {
        assert!(scope().parse(&text).unwrap_err().message.contains("deep"));
    }
    assert!(scope().parse(&" ".repeat(MAX_LENGTH + 1)).unwrap_err().message.contains("limit"));
}

#[test]
fn derivatives_match_differences() {
    let functions = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt cbrt abs sign floor ceil";
    let others =
        ["x^x", "x^3/(1 + x)", "min(x, x^2)", "max(x, x^2)", "atan2(x, 1 - x)", "mod(1, x)", "if(x < 1, x^2, x)"];
    let closure = Expr::call(|[a, b]| a * a * b, [Expr::position(Axis::X), Expr::position(Axis::X) * 2.0]);
    let texts = functions.split(' ').map(|name| format!("{name}(x/2 + x^2)")).chain(others.map(String::from));
    for expr in texts.map(|text| scope().parse(&text).unwrap()).chain([closure]) {
        let difference = (expr.value(&|_| 0.4 + 1e-6) - expr.value(&|_| 0.4 - 1e-6)) / 2e-6;
        let derivative = expr.derivative(Variable::Position(Axis::X)).value(&|_| 0.4);
        assert!((derivative - difference).abs() < 1e-7, "{expr:?}: {derivative} for {difference}");
    }
}

#[test]
fn vector_functions_are_within_a_few_units_in_the_last_place() {
    let mut xs: Vec<f64> = (-4000..4000).map(|i| f64::from(i).powi(3) * 1.7e-6).collect();
    xs.extend([0.0, 1e-300, 709.5, 710.0, 1e22, f64::INFINITY, f64::NEG_INFINITY, f64::NAN]);
    for (name, function) in [("sin", f64::sin as fn(f64) -> f64), ("cos", f64::cos), ("exp", f64::exp)] {
        let formula = Formula::new(Some(&scope().parse(&format!("{name}(u)")).unwrap()), &[], Axis::X);
        for isa in Isa::available() {
            let mut out = vec![0.0; xs.len()];
            let inputs =
                Inputs { isa, shape: Shape::new(&[xs.len()]), coordinates: [&[]; 3], parameters: &[], arrays: &[&xs] };
            formula.evaluate(&inputs, &mut out, &mut [], &mut Scratch::default());
            for (&x, &value) in xs.iter().zip(&out) {
                let exact = function(x);
                let same = value == exact || (value.is_nan() && exact.is_nan());
                assert!(same || (value - exact).abs() <= 5e-16 * exact.abs() + 1e-307, "{name}({x}) = {value}");
            }
        }
    }
}

/// Formulas that are bounded and continuous in whatever rounding can move.
fn formulas() -> impl Strategy<Value = String> {
    let leaves = prop::sample::select(vec!["x", "y", "z", "u", "u", "speed", "2", "0.3", "(x < 0.25)"]);
    let forms = [
        "(A + B)",
        "(A - B)",
        "(A*B)",
        "(A + B - 2*A + x + y + u + A*B + sin(B))",
        "(A/(2 + B^2))",
        "sin(A)",
        "cos(A)",
        "tanh(A)",
        "exp(-A^2)",
        "abs(A)",
        "min(A, B)",
        "max(A, B)",
        "if(u > 0, A, B)",
        "(1 + A^2)^-1.5",
        "sin(A)^5",
        "(-A)",
    ];
    leaves.prop_map(String::from).prop_recursive(4, 24, 2, move |inner| {
        (prop::sample::select(forms.to_vec()), inner.clone(), inner)
            .prop_map(|(form, a, b)| form.replace('A', &a).replace('B', &b))
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 600, rng_seed: RngSeed::Fixed(3041), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn compiled_formulas_match_the_tree(text in formulas(), other in formulas(), dimension in 1..=3usize) {
        let shape = Shape::new([&[333][..], &[5, 11], &[3, 4, 9]][dimension - 1]);
        let keep =
            |variable| matches!(variable, Variable::Position(axis) if axis > shape.row_axis()).then(|| 0.5.into());
        let parse = |text: &str| scope().parse(text).unwrap().substitute(&keep);
        let expr = parse(&text);
        let maxima = [parse(&text), parse(&format!("abs(-3*{other})")), parse(&format!("-{other}"))];
        let line: Vec<f64> = (0..333).map(|i| (f64::from(i) * 0.7).sin()).collect();
        let u: Vec<f64> = (0..shape.values()).map(|offset| (shape.offset(shape.point(offset)) as f64).cos()).collect();
        let value = |expr: &Expr, offset: usize| expr.value(&|variable| match variable {
            Variable::Position(axis) => line[shape.point(offset)[axis]],
            Variable::Array(_) => u[offset],
            _ => -1.25,
        });
        let close = |a: f64, b: f64| (a - b).abs() <= 1e-10 * (1.0 + b.abs());
        let expected: Vec<f64> = (0..u.len()).map(|offset| value(&expr, offset)).collect();
        let largest =
            maxima.each_ref().map(|expr| (0..u.len()).map(|offset| value(expr, offset)).fold(f64::MIN, f64::max));
        let formula = Formula::new(Some(&expr), &maxima, shape.row_axis());
        for isa in Isa::available() {
            let (mut out, mut peaks) = (vec![f64::NAN; u.len()], [f64::NEG_INFINITY; 3]);
            let inputs = Inputs { isa, shape, coordinates: [&line; 3], parameters: &[-1.25], arrays: &[&u] };
            formula.evaluate(&inputs, &mut out, &mut peaks, &mut Scratch::default());
            prop_assert!(out.iter().zip(&expected).all(|(&a, &b)| close(a, b)));
            prop_assert!(peaks.iter().zip(largest).all(|(&a, b)| close(a, b)), "{peaks:?} for {largest:?}");
        }
    }

    #[test]
    fn any_text_parses_or_gives_an_error_inside_it(text in "([-+*/^(),<=. 0-9exuπ²−é]|sin|if|min){0,24}") {
        if let Err(error) = scope().parse(&text) {
            prop_assert!(text.get(error.span).is_some());
        }
    }
}
