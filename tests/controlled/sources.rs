//! Tables, and point sources.

use convolt_solver::Options;

use crate::support::process::Folder;
use crate::support::solve::{controlled, implicit, solve_on_ranks};

fn table(folder: &Folder, rows: &str) -> String {
    folder.write("f.csv", rows);
    format!("define.f={{table='{}'}}", folder.path("f.csv").display())
}

const ROD: &str = "grid = { cells = [40], upper = 1 }\ntime.end = 1000\nfield.u = { initial = 0, boundary.x.flux = 0 }";

#[test]
fn a_short_spike_and_a_jump_in_a_table_are_integrated_exactly() {
    let folder = Folder::with("");
    let set = table(&folder, "0,0\n400,0\n400.001,2000\n400.002,0\n700,0\n700,0.01\n1000,0.01\n");
    let found = controlled(ROD, &format!("{set}; field.u.source=f(t); field.u.exact=5"));
    assert!(found.error() < 1e-8 && found.clock.steps < 60, "{found:?}");
}

#[test]
fn a_conductivity_from_a_table_gives_kirchhoffs_solution() {
    // With k = 1 + 2u up to u = 1/2 and 2 beyond, ∫k du is linear in x.
    let folder = Folder::with("");
    let set = format!(
        "{}; field.u.rate=div(f(u)*grad(u)); field.u.boundary.x={{dirichlet='x'}}; time.end=steady; \
         field.u.exact=if(1.75*x < 0.75, sqrt(0.25 + 1.75*x) - 0.5, 0.125 + 0.875*x)",
        table(&folder, "u;k\n0;1\n0,5;2\n1;2\n")
    );
    let found = implicit(ROD, &set);
    assert!(found.error() < 2e-4 && found.stencil == Some(2), "{found:?}");
}

#[test]
fn a_point_source_has_unit_integral_anywhere_on_any_grid_and_layout() {
    let text = "grid = { cells = [24, 16], upper = 1 }\ntime.end = 0.5\nfield.u = { initial = 0, diffusion = 'u' }";
    let (walls, curved) =
        ("field.u.boundary={x={flux=0}, y={flux=0}}", "field.u.boundary={r={flux=0}}; grid.coordinates");
    for (set, places) in [
        (String::new(), &["0.37, 0.81", "0.99, 0", "1, 1", "-0.2, 3.01", "3*t, 0.5"][..]),
        (walls.into(), &["0.5, 0.5", "0, 0.3", "1, 1", "0.5 + 0.4*cos(9*t), 0.5"]),
        ("grid.stretch={x='s^2', y='sqrt(s)'}".into(), &["0.001, 0.1", "0.99, 0.999"]),
        (format!("{curved}=cylindrical"), &["0, 0.5", "0.01, 0.2", "1, 0.3"]),
        (format!("{curved}=spherical; grid.upper=[1,'pi']"), &["0, 0", "0.5, pi", "0.33, 1"]),
    ] {
        for (place, layout) in places.iter().zip(["2x2", "3x1", "1x1"].into_iter().cycle()) {
            let set = format!("field.u.source=point({place}); time.tolerance=1e-2; {set}");
            let found = solve_on_ranks(layout, text, &set, &Options::default(), u64::MAX);
            assert!((found.statistics[0].integral - 0.5).abs() < 1e-9, "{found:?} with {set}");
        }
    }
}

#[test]
fn a_name_of_ones_own_hides_point_and_the_axes_of_other_grids_are_free() {
    let set = "constants={point=2, r=3, s=4}; define={phi='point*r', theta='s'}; field.u.source=(phi + theta)/1000; field.u.exact=10";
    assert!(controlled(ROD, set).error() < 1e-12);
}
