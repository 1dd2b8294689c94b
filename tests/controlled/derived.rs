//! Derived quantities, against the derivatives of the formulas that the fields start as.

use convolt_solver::Options;

use crate::support::process::Folder;
use crate::support::solve::{solve_on_ranks, solve_steps};

/// `gap` is a formula of the field `u`, less the same formula of the `e` that it is equal to.
fn text(grid: &str, formula: &str) -> String {
    format!(
        "time.end = 1\noutput.derived = ['gap']\n{grid}\ndefine.gap = '{} - ({})'\nfield.u.initial = 'e'",
        formula.replace('#', "u"),
        formula.replace('#', "e")
    )
}

const BOX: &str = "grid.upper = 1\ndefine.e = 'exp(x)*sin(2*pi*y)'\nfield.u.boundary.x.flux = 0";
const STRETCHED: &str = "grid = { upper = 1, stretch = { x = 's^2', y = 's + sin(2*pi*s)/20' } }\n\
    define.e = 'exp(x)*sin(2*pi*y)'\nfield.u.boundary.x.dirichlet = 'e'";
const CYLINDER: &str =
    "grid = { upper = 1, coordinates = 'cylindrical' }\ndefine.e = 'cos(2*r)*sin(2*pi*z)'\nfield.u.boundary.r.flux = 0";
const RING: &str = "grid = { lower = [1, 0], upper = [2, '2*pi'], coordinates = 'polar' }\n\
    define.e = 'exp(r*cos(phi))'\nfield.u.boundary.r.flux = 0";

const CASES: [(&str, &str, f64); 7] = [
    (BOX, "#_x - #_y", 4.0),
    (BOX, "laplace(#) + #_xy + diff(#^2, x)", 4.0),
    (BOX, "#_xxxx", 2.0),
    (STRETCHED, "#_x + #_y", 2.0),
    (STRETCHED, "laplace(#)", 2.0),
    (CYLINDER, "laplace(#)", 2.0),
    (RING, "div(#*grad(#))", 2.0),
];

#[test]
fn derivatives_converge_up_to_the_walls_and_the_axis() {
    for (grid, formula, expected) in CASES {
        let [coarse, fine] = [48, 96].map(|cells| {
            let gap = solve_steps(&text(grid, formula), &format!("grid.cells=[{cells},{cells}]"), 0).statistics[1];
            assert!(gap.integral.is_finite());
            gap.max.max(-gap.min)
        });
        assert!((coarse / fine).log2() > expected - 0.15, "{formula}: {coarse:e} and {fine:e} in {grid}");
    }
}

#[test]
fn any_layout_gives_the_same_derivatives() {
    for (grid, formula, _) in CASES {
        let (text, set) = (text(grid, formula), "grid.cells=[15,12]");
        let expected = solve_steps(&text, set, 0).statistics[1];
        for layout in ["4x2", "1x3", "2x4"] {
            let found = solve_on_ranks(layout, &text, set, &Options::default(), 0).statistics[1];
            assert_eq!((found.min, found.max), (expected.min, expected.max), "{formula} on {layout}");
            assert!((found.integral - expected.integral).abs() < 1e-12 * found.max.max(-found.min));
        }
    }
}

#[test]
fn the_slope_of_an_array_and_the_rate_of_a_wave_can_be_derived() {
    let folder = Folder::with("");
    let path = folder.save("h.npy", &[9], |point, _| (point * point) as f64);
    let text = format!(
        "grid = {{ cells = [8], upper = 8 }}\ntime.end = 1\ndefine = {{ h.file = '{path}', gap = 'h_x - u_t' }}\noutput.derived = 'gap'\n\
         field.u = {{ initial = 0, initial_rate = '2*x + 1', wave_speed = 1, boundary.x.neumann = 0 }}"
    );
    let gap = solve_steps(&text, "", 0).statistics[1];
    assert!((gap.min + 1.0).abs() < 1e-12 && (gap.max + 1.0).abs() < 1e-12, "{gap:?}");
}
