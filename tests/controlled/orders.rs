//! Manufactured solutions. The source that makes `U` and `V` solve an equation is its rate with those formulas for the
//! fields, which the chain rule works out and no stencil touches.

use crate::support::solve::controlled;

/// Two fields: `u` has the rate under test, and `v` diffuses.
struct Manufactured<'a> {
    dimension: usize,
    rate: &'a str,
    /// The shapes of `U` and `V`, which decay as e^(−t).
    shapes: [&'a str; 2],
    /// The tables of conditions for `u` and `v`, or none on a periodic box of side 2π.
    walls: Option<[String; 2]>,
    end: f64,
}

/// A formula with the exact solutions for the fields, which are the only words that start with these letters.
fn exact(formula: &str) -> String {
    let mut after_letter = false;
    let capital = |c: char| {
        let starts_word = !std::mem::replace(&mut after_letter, c.is_alphabetic() || c == '_');
        if starts_word && "uv".contains(c) { c.to_ascii_uppercase() } else { c }
    };
    formula.chars().map(capital).collect()
}

impl Manufactured<'_> {
    fn error(&self, cells: usize, set: &str) -> f64 {
        let upper = if self.walls.is_some() { "1" } else { "'2*pi'" };
        let mut text = format!("grid = {{ cells = {:?}, upper = {upper} }}\n", vec![cells; self.dimension]);
        text += &format!("define = {{ U = 'exp(-t)*({})', V = 'exp(-t)*({})' }}\n", self.shapes[0], self.shapes[1]);
        for (index, (name, rate)) in [("u", self.rate), ("v", "laplace(v)/5")].into_iter().enumerate() {
            let (own, source) = (exact(name), exact(&format!("-{name} - ({rate})")));
            text +=
                &format!("[field.{name}]\ninitial = '{own}'\nexact = '{own}'\nrate = '{rate}'\nsource = '{source}'\n");
            text += &self.walls.as_ref().map_or(String::new(), |walls| format!("boundary = {}\n", walls[index]));
        }
        controlled(&text, &format!("time.end={}; time.tolerance=1e-10; {set}", self.end)).error()
    }

    fn order(&self, cells: usize, set: &str) -> f64 {
        (self.error(cells, set) / self.error(2 * cells, set)).log2()
    }
}

fn periodic(dimension: usize, rate: &str) -> Manufactured<'_> {
    let shapes = [
        ["2 + sin(x + 0.3)/2", "cos(x + 1)"],
        ["2 + sin(x + 0.3)*cos(y + 0.2)/2", "cos(x - y + 1)"],
        ["2 + sin(x + 0.3)*cos(y + z)/2", "cos(x - y + z)"],
    ];
    Manufactured { dimension, rate, shapes: shapes[dimension - 1], walls: None, end: 0.1 }
}

/// An observed order may fall this short of the true one, which it only approaches as the grid is refined.
const SLACK: f64 = 0.1;

macro_rules! in_the_interior {
    ($($test:ident: $dimension:literal, $cells:literal, $rate:literal;)+) => {$(
        #[test]
        fn $test() {
            for stencil in [2, 4] {
                let order = periodic($dimension, $rate).order($cells, &format!("method.stencil={stencil}"));
                // Also from above, since the other stencil would pass from below.
                assert!(order > f64::from(stencil) - SLACK && order < f64::from(stencil) + 1.0, "{stencil}: {order}");
            }
        }
    )+};
}

in_the_interior! {
    nonlinear_diffusion_has_the_stencils_order: 1, 32, "div((2 + sin(x) + u^2)*grad(u))/10";
    a_factor_in_front_has_the_stencils_order: 2, 24, "laplace(u^2)/(2 + cos(y))/u/4";
    mixed_derivatives_have_the_stencils_order: 2, 24, "u_xx + u_xy*(1 + sin(x)/2) + u_yy";
    a_diffusion_tensor_has_the_stencils_order: 3, 16, "div([u_x + u*u_z/4, u_y + sin(x)*u_x/3, u_z + u*u_x/4])";
    a_third_derivative_has_the_stencils_order: 1, 32, "-u_xxx - u*diff(v_xx, x)/9";
    nested_laplacians_have_the_stencils_order: 2, 24, "laplace(u^3/9 - laplace(u)/20)";
    fourth_derivatives_by_suffix_have_the_stencils_order: 2, 24, "-(u_xxxx + 2*u_xxyy + u_yyyy + u_xxxy/3)/20";
    a_thin_film_has_the_stencils_order: 2, 24, "-div(u^2*grad(laplace(u)))/100";
    cross_field_derivatives_have_the_stencils_order: 2, 24, "div(grad(u) - u*grad(v)) + v_x*v_xy + u*v_yy";
    curvature_flow_has_the_stencils_order: 2, 24, "sqrt(1 + u_x^2 + u_y^2)*div(grad(u)/sqrt(1 + dot(grad(u), grad(u))))";
}

#[test]
fn upwind_terms_have_order_four_or_more() {
    for (dimension, cells, rate) in [
        (1, 64, "-diff(u^2/2, x)"),
        (1, 64, "-u_x^2/2 - 2*u_x"),
        (1, 64, "-sin(x + 0.1)*diff(u^2/2, x)"),
        (2, 32, "-div([2 + sin(y), -u]*u)"),
        (2, 32, "-dot([2 + sin(y), -u], grad(u))"),
        (3, 24, "-div([1, -2, 0.5]*u) - u_z"),
    ] {
        for quadrature in ["weno", "linear"] {
            let order = periodic(dimension, rate).order(cells, &format!("method.quadrature={quadrature}"));
            assert!(order > 4.0 - SLACK, "{rate}, {quadrature}: {order}");
        }
    }
}

#[test]
fn waves_with_a_varying_speed_have_order_two_or_six() {
    let text = "grid.upper = '2*pi'\ntime = { end = 0.5, tolerance = 1e-10 }\n\
                define = { U = 'exp(-t)*sin(x + 0.3)*cos(y)', c = '2 + sin(x + y)/2' }\n\
                [field.u]\ninitial = 'U'\ninitial_rate = '-U'\nexact = 'U'\nwave_speed = 'c'\nsource = 'U - c^2*laplace(U)'";
    for (stencil, expected) in [(2, 2.0), (4, 6.0)] {
        let error =
            |cells| controlled(text, &format!("grid.cells=[{cells},{cells}]; method.stencil={stencil}")).error();
        let order = (error(24) / error(48)).log2();
        assert!(order > expected - SLACK && order < expected + 1.0, "{stencil}: {order}");
    }
}

/// The same kind of condition on all four walls. `flux` has the components of the field's flux.
fn walls(kind: &str, field: &str, flux: [&str; 2]) -> String {
    let own = exact(field);
    let wall = |(axis, name): (usize, &str), (side, sign): (&str, &str)| {
        let (slope, other) = (format!("{sign}{own}_{name}"), ["y", "x"][axis]);
        let condition = match kind {
            "dirichlet" => format!("{{ dirichlet = '{own}' }}"),
            "neumann" => format!("{{ neumann = '{slope}' }}"),
            "robin" => format!("{{ neumann = '{slope} - ({field}^2 - {own}^2)' }}"),
            "flux" => format!("{{ flux = '{sign}({}) + ({field} - {own})' }}", exact(flux[axis])),
            "where" => format!("[{{ dirichlet = '{own}', where = '{other} < 0.51' }}, {{ neumann = '{slope}' }}]"),
            _ => panic!("{kind}"),
        };
        format!("{name}_{side} = {condition}")
    };
    let ends = ["x", "y"]
        .into_iter()
        .enumerate()
        .flat_map(|axis| [("lower", "-"), ("upper", "+")].map(|side| wall(axis, side)));
    format!("{{ {} }}", ends.collect::<Vec<_>>().join(", "))
}

fn assert_second_order_at_walls(rate: &str, flux: [&str; 2], shape: &str, kinds: &[&str]) {
    // Steps shrink sixteenfold per level under a fourth derivative.
    let cells = if rate.contains("laplace(laplace") { 20 } else { 32 };
    let orders = kinds.iter().flat_map(|&kind| [2, 4].map(|stencil| (kind, stencil))).map(|(kind, stencil)| {
        let walls = Some([walls(kind, "u", flux), walls(kind, "v", ["-v_x/5", "-v_y/5"])]);
        let problem = Manufactured { dimension: 2, rate, shapes: [shape, "cos(2*x - y + 1)"], walls, end: 0.1 };
        (kind, stencil, problem.order(cells, &format!("method.stencil={stencil}")))
    });
    let orders = Vec::from_iter(orders);
    assert!(orders.iter().all(|&(.., order)| order > 2.0 - SLACK), "{orders:.2?}");
}

const SHAPE: &str = "2 + sin(2*x + 0.3)*cos(y + 0.4)/2";
const KINDS: [&str; 5] = ["dirichlet", "neumann", "robin", "flux", "where"];

#[test]
fn diffusion_with_drift_has_order_two_at_every_kind_of_wall() {
    let flux = ["(1 + y)*u - (1 + x*u)*u_x/5", "-u^2/4 - (1 + x*u)*u_y/5"];
    assert_second_order_at_walls(&format!("-div([{}, {}])", flux[0], flux[1]), flux, SHAPE, &KINDS);
}

#[test]
fn mixed_derivatives_have_order_two_at_every_kind_of_wall() {
    let flux = ["-(u_x + 0.3*u_y)/5", "-(u_y + 0.3*u_x)/5"];
    assert_second_order_at_walls("(u_xx + 0.6*u_xy + u_yy)/5", flux, SHAPE, &KINDS);
}

#[test]
fn cross_field_derivatives_have_order_two_at_every_kind_of_wall() {
    let flux = ["(u*v_x/3 - u_x)/5", "(u*v_y/3 - u_y)/5 + v*u"];
    assert_second_order_at_walls("div(grad(u) - u*grad(v)/3)/5 + v_x - v*u_y", flux, SHAPE, &KINDS);
}

/// Each shape meets the second condition of its walls: no Laplacian, no slope of that, or no slope.
#[test]
fn nested_derivatives_have_order_two_at_every_kind_of_wall() {
    let (rate, flux) = ("-laplace(laplace(u))/2000", ["diff(laplace(u), x)/2000", "diff(laplace(u), y)/2000"]);
    assert_second_order_at_walls(rate, flux, "sin(pi*x)*sin(pi*y) + exp(x)*cos(y)", &["dirichlet"]);
    assert_second_order_at_walls(rate, flux, "2 + cos(pi*x)*cos(pi*y) + exp(x)*cos(y)/4", &["neumann", "robin"]);
    assert_second_order_at_walls(rate, flux, "x^2*(3 - 2*x)*(1 + cos(pi*y))", &["flux"]);
}

#[test]
fn transport_has_order_two_from_an_inflow_to_an_outflow() {
    for (rate, flux) in [("-div([1 + x*y, -u]*u)", true), ("-(1 + x*y)*u_x + u*u_y - u_x^2/9", false)] {
        let inflows = [("{ dirichlet = 'U' }", "{ dirichlet = 'U' }"), ("{ neumann = '-U_x' }", "{ neumann = 'U_y' }")];
        let by_flux = flux.then_some(("{ flux = '-(1 + x*y)*U' }", "{ flux = '-U^2' }"));
        for (left, top) in inflows.into_iter().chain(by_flux) {
            let own = format!("{{ x_lower = {left}, x_upper = 'outflow', y_lower = 'outflow', y_upper = {top} }}");
            let walls = Some([own, walls("dirichlet", "v", [""; 2])]);
            let order = Manufactured { dimension: 2, rate, shapes: [SHAPE, "1"], walls, end: 0.3 }
                .order(24, "time.tolerance=1e-7");
            assert!(order > 2.0 - SLACK, "{rate} with {left}: {order}");
        }
    }
}

#[test]
fn waves_with_a_varying_speed_and_damping_have_order_two_at_every_kind_of_wall() {
    for kind in KINDS {
        let text = format!(
            "grid.upper = 1\ntime = {{ end = 0.5, tolerance = 1e-8 }}\ndefine = {{ U = 'exp(-t)*({SHAPE})', c = '1 + x*y/2' }}\n\
             [field.u]\ninitial = 'U'\ninitial_rate = '-U'\nexact = 'U'\nwave_speed = 'c'\n\
             source = '-3*u_t - 2*U - c^2*laplace(U)'\nboundary = {}",
            walls(kind, "u", ["-c^2*u_x", "-c^2*u_y"])
        );
        let [coarse, fine] = [32, 64].map(|cells| controlled(&text, &format!("grid.cells=[{cells},{cells}]")).error());
        assert!((coarse / fine).log2() > 2.0 - SLACK, "{kind}: {coarse:e}, {fine:e}");
    }
}

#[test]
fn the_error_falls_with_the_tolerance() {
    // The first has no error in space, and in the others that is far below the least error here.
    for field in [
        "initial = '1/(1 + 99*exp(sin(2*pi*x)))'\nsource = '9*u*(1 - u)'\nexact = '1/(1 + 99*exp(sin(2*pi*x) - 9*t))'",
        "initial = 'sin(2*pi*x)'\nrate = '1e-4*u_xx + 9*cos(9*t)*u'\nexact = 'sin(2*pi*x)*exp(sin(9*t) - 4e-4*pi^2*t)'",
        "initial = 'sin(2*pi*x)'\nflux = 'u/100'\nsource = '9*cos(9*t)*u'\nexact = 'sin(2*pi*(x - t/100))*exp(sin(9*t))'",
    ] {
        let text = format!("grid = {{ cells = [512], upper = 1 }}\ntime.end = 1\n[field.u]\n{field}");
        let errors = [4, 5, 6, 7].map(|digits| controlled(&text, &format!("time.tolerance=1e-{digits}")).error());
        assert!(errors.windows(2).all(|pair| pair[1] < pair[0] / 4.0), "{field}: {errors:?}");
    }
}
