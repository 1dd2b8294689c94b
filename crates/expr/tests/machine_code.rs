//! Generated code against the interpreter, and stencils inside a formula against the kernel: bit for bit.
//!
//! Every evaluation here also asserts which back end ran, so that no test can pass by comparing the interpreter with
//! itself on a system that should have machine code.

use std::panic::{AssertUnwindSafe, catch_unwind};

use convolt_expr::{Expr, Extent, Formula, InlineStencil, Inputs, Scope, Scratch, Statement, Variable};
use convolt_kernels::{Axis, Isa, Linear, SLACK, Shape, StencilLoop};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const SHAPES: [&[usize]; 3] = [&[333], &[5, 11], &[3, 4, 9]];

fn parse(text: &str, shape: Shape) -> Expr {
    let mut scope = Scope::default();
    Axis::ALL.iter().for_each(|&axis| scope.define(&axis.to_string(), Expr::position(axis.min(shape.row_axis()))));
    ["u", "v"].into_iter().enumerate().for_each(|(array, name)| scope.define(name, Variable::Array(array)));
    scope.define("speed", Variable::Parameter(0));
    scope.parse(text).unwrap()
}

/// Whether this is Unix on a processor of the level x86-64-v3, found without asking the code under test.
fn system_supports_machine_code() -> bool {
    #[cfg(all(target_arch = "x86_64", unix))]
    {
        macro_rules! has {
            ($($feature:tt)+) => { $(is_x86_feature_detected!($feature))&&+ };
        }
        has!("avx2" "fma" "bmi1" "bmi2" "cmpxchg16b" "f16c" "lzcnt" "movbe" "popcnt" "xsave")
    }
    #[cfg(not(all(target_arch = "x86_64", unix)))]
    false
}

fn expects_machine_code(isa: Isa) -> bool {
    system_supports_machine_code() && isa.name().starts_with("avx")
}

/// Calls `compare` for each instruction set. It must evaluate a formula with the scratch memory that it is given,
/// which then shows whether machine code ran. That must be so for at least one set if the system supports it, and
/// the interpreter must have done all the work wherever it does not.
fn for_each_isa(case: &str, mut compare: impl FnMut(Isa, &mut Scratch)) {
    let (mut generated, mut interpreted) = (0, 0);
    for isa in Isa::available() {
        let (mut scratch, expected) = (Scratch::default(), expects_machine_code(isa));
        compare(isa, &mut scratch);
        assert_eq!(scratch.has_run_machine_code(), expected, "whether machine code ran: {case} under {}", isa.name());
        assert_eq!(Formula::is_generated_for(isa), expected, "whether code is promised under {}", isa.name());
        *(if expected { &mut generated } else { &mut interpreted }) += 1;
    }
    assert_eq!(generated > 0, system_supports_machine_code(), "{generated} comparisons of machine code: {case}");
    assert!(interpreted > 0, "no comparison of the interpreter: {case}");
}

/// Ordinary numbers, and among them all the special ones.
fn awkward(length: usize, period: usize) -> Vec<f64> {
    let special = [0.0, -0.0, 1.0, -1.0, f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 1e-310];
    (0..length).map(|at| special.get(at % period).copied().unwrap_or((at as f64 * 0.37).sin() * 3.0)).collect()
}

/// Which NaN comes out depends on the order of an instruction's inputs, and nothing rests on it.
fn bits(values: &[f64]) -> Vec<Option<u64>> {
    values.iter().map(|value| (!value.is_nan()).then(|| value.to_bits())).collect()
}

fn assert_same_as_interpreted(output: &str, maxima: &[String], shape: Shape) {
    let (output, maxima) = (parse(output, shape), Vec::from_iter(maxima.iter().map(|text| parse(text, shape))));
    let compile = || Formula::new(Some(&output), &maxima, shape.row_axis());
    let (generated, interpreted) = (compile(), compile().interpreted());
    let (line, data) = (Vec::from_iter((0..333).map(|at| f64::from(at).cos())), [13, 17].map(|k| awkward(999, k)));
    let arrays = Vec::from_iter(generated.arrays().iter().map(|&array| &data[array][..]));
    for_each_isa(&format!("{output:?} with the maxima {maxima:?}"), |isa, scratch| {
        let run = |formula: &Formula, scratch: &mut Scratch| {
            let (mut out, mut largest) = (vec![7.0; shape.values() + 8], vec![f64::NEG_INFINITY; maxima.len()]);
            let inputs = Inputs { isa, shape, coordinates: [&line; 3], parameters: &[-1.25], arrays: &arrays };
            formula.evaluate(&inputs, &mut out, &mut largest, scratch);
            (bits(&out), largest)
        };
        let mut reference = Scratch::default();
        assert_eq!(run(&generated, scratch), run(&interpreted, &mut reference), "{output:?} under {}", isa.name());
        assert!(!reference.has_run_machine_code() && !interpreted.has_machine_code(isa));
        assert_eq!(generated.has_machine_code(isa), expects_machine_code(isa), "{output:?} under {}", isa.name());
    });
}

#[test]
fn every_operation_has_the_interpreters_bits() {
    let operations = "u + v; u - v; 3*u*v - x*u + y; u/v; sqrt(u); abs(u); floor(u); sign(u); min(u, v); max(u, v); \
                      mod(u, v); u < v; u <= v; u == v; if(u, v, speed); u; speed; x; y; u*v*exp(u/v)*v/u";
    for (text, extent) in operations.split(';').flat_map(|text| SHAPES.map(|extent| (text, extent))) {
        let maxima = ["abs(-3*(A))", "-(A)", "A"].map(|form| form.replace('A', text));
        assert_same_as_interpreted(text, &[], Shape::new(extent));
        assert_same_as_interpreted("u", &maxima, Shape::new(extent));
    }
}

#[test]
fn more_values_and_maxima_than_registers_have_the_interpreters_bits() {
    // Each term is needed once on the way in and once on the way out, so all fifty are alive in the middle.
    let terms = Vec::from_iter((1..=50).map(|k| format!("abs(u + {k}*v)")));
    let product = |terms: &mut dyn Iterator<Item = &String>| terms.cloned().collect::<Vec<_>>().join("*");
    let text = format!("{}/(1 + {})", product(&mut terms.iter()), product(&mut terms.iter().rev()));
    for maxima in [&[][..], &terms] {
        assert_same_as_interpreted(&text, maxima, Shape::new(SHAPES[1]));
    }
}

#[test]
fn more_arrays_than_registers_for_their_addresses_are_all_read_in_every_row() {
    let (shape, weights) = (Shape::new(SHAPES[1]), || (0..14).map(|array| (array, f64::from(1 << array))));
    let sum: Expr = weights().map(|(array, weight)| Expr::from(Variable::Array(array)) * weight).sum();
    let formula = Formula::new(Some(&sum), &[], shape.row_axis());
    let value = |array: usize, at: usize| ((array * 31 + at * 17) % 23) as f64;
    let data = Vec::from_iter(formula.arrays().iter().map(|&array| Vec::from_iter((0..80).map(|at| value(array, at)))));
    let expected =
        Vec::from_iter((0..80).map(|at| weights().map(|(array, weight)| value(array, at) * weight).sum::<f64>()));
    for_each_isa("a sum of 14 arrays", |isa, scratch| {
        let (arrays, mut out) = (Vec::from_iter(data.iter().map(Vec::as_slice)), vec![0.0; 80]);
        let inputs = Inputs { isa, shape, coordinates: [&[]; 3], parameters: &[], arrays: &arrays };
        // A longer pitch for one array keeps the rows from being run as one.
        let mut extents = [Extent { shape, inner: None }; 15];
        extents[14].shape = shape.extended(Axis::Y, 8);
        formula.evaluate_shifted(&inputs, &extents, &mut [&mut out], &mut [], scratch);
        assert_eq!(out, expected);
    });
}

#[test]
fn an_array_that_is_too_short_is_refused_before_any_code_runs() {
    let (shape, short, mut out) = (Shape::new(&[64]), [1.0; 56], [0.0; 64]);
    let inputs = Inputs { isa: Isa::best(), shape, coordinates: [&[]; 3], parameters: &[], arrays: &[&short] };
    let formula = Formula::new(Some(&parse("u^3", shape)), &[], Axis::X);
    let evaluate = || formula.evaluate(&inputs, &mut out, &mut [], &mut Scratch::default());
    let panic = catch_unwind(AssertUnwindSafe(evaluate)).expect_err("the array is too short");
    // Only the check before a call of machine code says this. The interpreter panics on slicing the array.
    let is_from_check = panic.downcast_ref::<String>().is_some_and(|message| message.contains("is too short"));
    assert_eq!(is_from_check, system_supports_machine_code());
    assert_eq!(out, [0.0; 64]);
}

#[test]
fn a_stencil_inside_a_formula_has_the_kernels_bits() {
    let seconds = [2, 4, 6].map(|order| (Linear::second(order), 6));
    let firsts = [(Linear::staggered(2), 1), (Linear::staggered(4), 3), (Linear::mean(4), 5), (Linear::central(4), 6)];
    let stencils = [&firsts[..], &seconds].concat();
    for (shape, (linear, more)) in
        SHAPES.map(Shape::new).into_iter().flat_map(|shape| stencils.iter().map(move |&other| (shape, other)))
    {
        for axis in Axis::first(shape.row_axis() as usize + 1) {
            let (wide, linear) = (shape.extended(axis, more), linear.scaled(0.7));
            let (input, pairs) = (awkward(wide.values() + SLACK, 41), Vec::from_iter(linear.pairs(more)));
            // Array 0 is the stencil's result. Along a row its inputs are shifts of array 1, and across rows each
            // is an array of its own.
            let entry = |place: usize| if axis == shape.row_axis() { (1, place) } else { (place + 1, 0) };
            let pairs = pairs.iter().map(|(weight, pair)| (*weight, pair.map(|(sign, place)| (sign, entry(place)))));
            let stencil = InlineStencil { pairs: pairs.collect(), origin: linear.origin(more).map(entry) };
            let stencil_of = |array| (array == 0).then(|| stencil.clone());
            let statements = [Statement { value: Some(parse("u/x", shape)), is_output: true, ..Statement::default() }];
            let compile = || Formula::fused(&statements, shape.row_axis(), &stencil_of);
            let run = |formula: Formula, isa: Isa, scratch: &mut Scratch| {
                let start =
                    |array: usize| wide.offset(Axis::ALL.map(|along| if along == axis { array - 1 } else { 0 }));
                let arrays = Vec::from_iter(formula.arrays().iter().map(|&array| &input[start(array)..]));
                let inputs = Inputs { isa, shape, coordinates: [&[1.0; 333]; 3], parameters: &[], arrays: &arrays };
                let (mut actual, mut expected) = (vec![0.0; shape.values()], vec![0.0; shape.values()]);
                let extents = [Extent { shape: wide, inner: None }; 7];
                formula.evaluate_shifted(&inputs, &extents, &mut [&mut actual], &mut [], scratch);
                shape.fill_padding(&mut actual);
                StencilLoop::new(isa, axis, wide, shape).linear(linear, &input, &mut expected);
                shape.fill_padding(&mut expected);
                assert_eq!(bits(&actual), bits(&expected), "{shape:?} along {axis} under {}", isa.name());
            };
            for_each_isa(&format!("a stencil on {shape:?} along {axis}"), |isa, scratch| {
                run(compile().interpreted(), isa, scratch);
                assert!(!scratch.has_run_machine_code());
                run(compile(), isa, scratch);
            });
        }
    }
}

/// (1 + ε)(1 − ε) − 1 is −ε² only if the product is not rounded.
#[test]
fn shared_formulas_add_their_products_with_one_rounding_in_either_back_end() {
    let (shape, tiny) = (Shape::new(SHAPES[1]), 2_f64.powi(-30));
    let statements = ["u*v - 1", "1 - abs(u)*v", "3*u*u - v*abs(v) + u"].map(|text| Statement {
        value: Some(parse(text, shape)),
        array: 9,
        is_output: true,
        maxima: Vec::new(),
    });
    let compile = || Formula::sharing(&statements, shape.row_axis(), &|_| None);
    let data = [1.0 + tiny, 1.0 - tiny].map(|value| vec![value; shape.values()]);
    for_each_isa("shared formulas", |isa, scratch| {
        let run = |formula: Formula, scratch: &mut Scratch| {
            let arrays = Vec::from_iter(formula.arrays().iter().map(|&array| &data[array][..]));
            let inputs = Inputs { isa, shape, coordinates: [&[]; 3], parameters: &[], arrays: &arrays };
            let [mut a, mut b, mut c] = [(); 3].map(|()| vec![0.0; shape.values()]);
            formula.evaluate_shifted(&inputs, &[], &mut [&mut a, &mut b, &mut c], &mut [], scratch);
            [a[0], b[0], c[0]]
        };
        let found = run(compile(), scratch);
        assert_eq!(found, run(compile().interpreted(), &mut Scratch::default()));
        assert!((found[2] - 3.0 - 9.0 * tiny).abs() < 1e-15, "{found:?}");
        assert!(!expects_machine_code(isa) || found[..2] == [-tiny * tiny, tiny * tiny], "{found:?}");
    });
}

#[test]
fn fused_formulas_have_the_bits_of_separate_ones() {
    let compare = |shape: Shape, isa: Isa, scratch: &mut Scratch| {
        // The first makes v from u, and the second reads both.
        let [first, second, peak] =
            ["3*u*x + exp(y)*u/7", "(3*u*x + v/3)*speed - 2*v", "abs(v - u)"].map(|text| parse(text, shape));
        let (line, u) = (Vec::from_iter((0..333).map(|at| f64::from(at).cos())), awkward(shape.values(), 13));
        let run = |statements: &[Statement], v: &[f64], scratch: &mut Scratch| {
            let formula = Formula::fused(statements, shape.row_axis(), &|_| None);
            let arrays = Vec::from_iter(formula.arrays().iter().map(|&array| [&u, v][array]));
            let inputs = Inputs { isa, shape, coordinates: [&line; 3], parameters: &[-1.25], arrays: &arrays };
            let ([mut a, mut b], mut largest) = ([(); 2].map(|()| vec![0.0; shape.values()]), [f64::MIN]);
            formula.evaluate_shifted(&inputs, &[], &mut [&mut a, &mut b], &mut largest, scratch);
            (a, b, largest)
        };
        let first = Statement { value: Some(first), array: 1, is_output: true, maxima: Vec::new() };
        let second = Statement { value: Some(second), array: 2, is_output: true, maxima: vec![peak] };
        let (v, ..) = run(std::slice::from_ref(&first), &[], &mut Scratch::default());
        let (w, _, largest) = run(std::slice::from_ref(&second), &v, &mut Scratch::default());
        let both = run(&[first.clone(), second.clone()], &[], scratch);
        assert_eq!((bits(&both.0), bits(&both.1), both.2), (bits(&v), bits(&w), largest));
        let mut unstored = Scratch::default();
        assert_eq!(bits(&run(&[Statement { is_output: false, ..first }, second], &[], &mut unstored).0), bits(&w));
        assert_eq!(unstored.has_run_machine_code(), expects_machine_code(isa));
    };
    for shape in SHAPES.map(Shape::new) {
        for_each_isa(&format!("two statements on {shape:?}"), |isa, scratch| compare(shape, isa, scratch));
    }
}

fn formulas() -> impl Strategy<Value = String> {
    let leaves = prop::sample::select(vec!["x", "y", "z", "u", "v", "u", "v", "speed", "2", "0.3"]);
    let forms = "(A + B); (A - B); (A*B); (A/B); (A + B - 2*A + x + y + u + A*B + sin(B)); exp(A); tanh(A); sqrt(A); \
                 abs(A); min(A, B); max(A, B); if(A < B, A, B); mod(A, B); sign(A); (A^3); (-A)";
    leaves.prop_map(String::from).prop_recursive(5, 40, 2, move |inner| {
        (prop::sample::select(forms.split(';').collect::<Vec<_>>()), inner.clone(), inner)
            .prop_map(|(form, a, b)| form.replace('A', &a).replace('B', &b))
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 600, rng_seed: RngSeed::Fixed(3041), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn random_formulas_have_the_interpreters_bits(text in formulas(), other in formulas(), dimension in 0..3usize) {
        // The first maximum shares the output's value, so the output is a sum followed by the maxima. Those two are
        // machine code even if the formula's own functions are all interpreted.
        let maxima = [format!("abs({text})"), format!("-{other}")];
        assert_same_as_interpreted(&text, &maxima, Shape::new(SHAPES[dimension]));
    }
}
