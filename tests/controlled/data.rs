//! Arrays from files, in formulas.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use convolt_solver::{Expr, Field, Grid, Local, Options, Problem, Solver, Source};

use crate::support::process::Folder;
use crate::support::solve::{controlled, distance, implicit, on_each_rank, solve_on_ranks, solve_steps};

/// Periodic along y.
const PLATE: &str = "grid = { cells = [16, 16], upper = 1 }\ntime = { end = 0.05, tolerance = 1e-6 }\n\
    define.k = 'exp(x + sin(2*pi*y))'\n\
    field.u = { initial = 'k', rate = 'div(k*grad(u)) - div([0, k*u]) + k', boundary.x = { flux = 'k' } }";

fn conductivity(x: f64, y: f64) -> f64 {
    (x + (TAU * y).sin()).exp()
}

/// The overrides that put `k` into a file, for a grid of so many cells: at the points, or in the middles of the cells.
fn from_file(folder: &Folder, cells: usize, is_per_cell: bool) -> String {
    let at = |index: usize| (index as f64 + if is_per_cell { 0.5 } else { 0.0 }) / cells as f64;
    let path = folder.save("k.npy", &[cells + usize::from(!is_per_cell), cells], |i, j| conductivity(at(i), at(j)));
    format!("grid.cells=[{cells},{cells}]; define.k={{file='{path}'}}")
}

#[test]
fn a_coefficient_from_a_file_equals_its_formula_to_second_order() {
    // On a wall, data per cell are those of half a cell away.
    for (is_per_cell, wall) in [(false, "{flux='k'}"), (true, "{flux=1}")] {
        let [coarse, fine] = [32, 64].map(|cells| {
            let (folder, set) = (Folder::with(""), format!("field.u.boundary.x={wall}"));
            let found = implicit(PLATE, &format!("{set}; {}", from_file(&folder, cells, is_per_cell)));
            assert_eq!(found.stencil, Some(2));
            distance(&found.fields[0], &controlled(PLATE, &format!("{set}; grid.cells=[{cells},{cells}]")).fields[0])
        });
        assert!((coarse / fine).log2() > 1.9 && fine < 0.01, "{coarse:e} and {fine:e}");
    }
}

#[test]
fn any_layout_and_any_tiles_read_the_same_data() {
    for is_per_cell in [false, true] {
        let folder = Folder::with("");
        let set = format!("{}; method.integrator=explicit", from_file(&folder, 37, is_per_cell));
        let (expected, mut options) = (solve_steps(PLATE, &set, 20), Options::default());
        for (layout, tile) in [("3x1", None), ("1x3", None), ("2x4", None), ("1x1", Some([8; 3]))] {
            options.tile = tile;
            assert_eq!(solve_on_ranks(layout, PLATE, &set, &options, 20).fields, expected.fields, "{layout}");
        }
    }
}

const WALL: &str = "grid = { cells = [10], upper = 1 }\ntime = { end = 'steady', tolerance = 1e-8 }\ndefine.k = 1\n\
    field.u = { initial = 0, rate = 'div(k*grad(u))', boundary.x = { dirichlet = 'x' } }";

/// The steady state of that wall, from the resistance of each cell.
fn in_series(resistances: [f64; 10]) -> Vec<f64> {
    (0..=10).map(|point| resistances[..point].iter().sum::<f64>() / resistances.iter().sum::<f64>()).collect()
}

#[test]
fn layers_from_a_file_conduct_in_series_however_the_coefficient_is_written() {
    let (folder, k) = (Folder::with(""), |point: usize| if point == 4 { 1e-3 } else { 1.0 });
    let expected = in_series(std::array::from_fn(|cell| 1.0 / k(cell) + 1.0 / k(cell + 1)));
    let forms: [(&str, &dyn Fn(f64) -> f64); 4] = [
        ("k*grad(u)", &|k| k),
        ("exp(k)*grad(u)", &f64::ln),
        ("grad(u)/k", &f64::recip),
        ("if(k == 1, 1, 1e-3)*grad(u)", &f64::floor),
    ];
    for (flux, stored) in forms {
        let path = folder.save("k.npy", &[11], |point, _| stored(k(point)));
        let found = implicit(WALL, &format!("define.k={{file='{path}'}}; field.u.rate=div({flux})"));
        assert!(distance(&found.fields[0], &expected) < 1e-7, "{flux}: {:?}", found.fields);
    }
}

#[test]
fn a_barrier_of_one_cell_is_not_averaged_away() {
    let (folder, k) = (Folder::with(""), |cell: usize| if cell == 4 { 1e-4 } else { 1.0 });
    let found = implicit(WALL, &format!("define.k={{file='{}'}}", folder.save("k.npy", &[10], |cell, _| k(cell))));
    assert!(distance(&found.fields[0], &in_series(std::array::from_fn(|cell| 1.0 / k(cell)))) < 1e-7);
}

#[test]
fn gravity_balances_the_pressure_in_layered_rock() {
    let folder = Folder::with("");
    let path = folder.save("k.npy", &[11], |point, _| 10_f64.powi(-(point as i32 % 3)));
    let set = format!("define.k={{file='{path}'}}; field.u.rate=div(k*(grad(u) - [1])); field.u.exact=x");
    assert!(implicit(WALL, &set).error() < 1e-7);
}

#[test]
fn initial_data_per_cell_keep_their_integral() {
    let folder = Folder::with("");
    let path = folder.save("u.npy", &[10], |cell, _| (cell * cell) as f64);
    for set in [format!("define.k={{file='{path}'}}; field.u.initial=k"), format!("field.u.initial={{file='{path}'}}")]
    {
        let found = solve_steps(WALL, &format!("{set}; field.u.boundary.x={{flux=0}}"), 0);
        assert_eq!(found.fields[0][..3], [0.0, 0.5, 2.5]);
        assert!((found.statistics[0].integral - 28.5).abs() < 1e-13);
    }
}

/// 400 entries that equal their index, and a note of how many were asked for.
struct Counted(Mutex<usize>);

impl Source for Counted {
    fn key(&self) -> &str {
        "counted"
    }

    fn name(&self) -> String {
        self.key().into()
    }

    fn shape(&self) -> Result<Vec<usize>, String> {
        Ok(vec![400])
    }

    fn read(&self, region: &[Range<usize>; 3]) -> Result<Vec<f64>, String> {
        *self.0.lock().unwrap() += region[0].len();
        Ok(region[0].clone().map(|index| index as f64).collect())
    }
}

#[test]
fn each_rank_reads_its_own_part_and_a_margin() {
    let entries_read = on_each_rank(Local::group(4, Duration::ZERO), |comm| {
        let source = Arc::new(Counted(0.into()));
        let field = Field::new("u", Expr::data(source.clone(), 1));
        let problem = Problem::controlled(Grid::new(&[400], &[0.0], &[0.3]), vec![field], 1.0, 1e-4);
        let solver = Solver::new(problem, Options::default(), comm).unwrap();
        assert_eq!(solver.values(0), Vec::from_iter(solver.block()[0].clone().map(|index| index as f64)));
        *source.0.lock().unwrap()
    });
    assert_eq!(entries_read, [108; 4]);
}

#[test]
fn a_drift_from_a_file_draws_a_warning_if_a_wall_blocks_it() {
    let text = "grid = { cells = [16, 8], upper = 1 }\ntime.end = 0.1\ndefine.v = 0\n\
        field.c = { initial = 'x', rate = '0.005*c_xx - v*c_x', boundary.x = { flux = 0 } }";
    for (on_walls, warns) in [(0.0, false), (0.5, true)] {
        let folder = Folder::with("");
        let path = folder.save("v.npy", &[17, 8], |i, _| on_walls + (i * (16 - i)) as f64 / 64.0);
        let solution = controlled(text, &format!("define.v={{file='{path}'}}"));
        assert_eq!(format!("{:?}", solution.warnings).contains("crosses a `flux` wall"), warns, "{solution:?}");
    }
}
