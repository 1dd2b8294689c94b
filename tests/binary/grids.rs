//! Curved and stretched grids in the binary: their files for ParaView, and what is refused.

use std::f64::consts::PI;

use crate::support::process::{Folder, Running};
use crate::support::solve::distance;

/// The Python that `scripts/test` installs VTK for.
const PYTHON: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/python/bin/python");
const READER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/read_vtk.py");

/// The grid, its walls, x + 10y + 100z in its coordinates, and the length, area or volume that its cells cover.
const GRIDS: [(&str, &str, &str, f64); 7] = [
    ("cells = [12, 9], upper = [2, 1]", "x.flux = 0, y.flux = 0", "x + 10*y", 2.0),
    ("cells = [12, 9], upper = [2, 1], stretch.x = 's^2'", "x.flux = 0, y.flux = 0", "x + 10*y", 2.0),
    ("cells = [24], upper = 2, coordinates = 'spherical'", "r.flux = 0", "r", 2.0),
    ("cells = [12, 9], upper = [2, 1], coordinates = 'cylindrical'", "r.flux = 0, z.flux = 0", "r + 100*z", 2.0),
    (
        "cells = [8, 64], upper = [2, 'pi'], coordinates = 'spherical'",
        "r.flux = 0",
        "r*sin(theta) + 100*r*cos(theta)",
        2.0 * PI,
    ),
    (
        "cells = [8, 96], lower = [1, 0], upper = [2, '2*pi'], coordinates = 'polar'",
        "r.flux = 0",
        "r*cos(phi) + 10*r*sin(phi)",
        3.0 * PI,
    ),
    (
        "cells = [8, 96, 7], lower = [1, 0, 0], upper = [2, '2*pi', 1], coordinates = 'polar', stretch.z = 's^2'",
        "r.flux = 0, z.flux = 0",
        "r*cos(phi) + 10*r*sin(phi) + 100*z",
        3.0 * PI,
    ),
];

fn check_vtk(ranks: usize) {
    for (index, (grid, walls, ramp, size)) in GRIDS.into_iter().enumerate() {
        let folder = Folder::with(format!(
            "grid = {{ {grid} }}\ntime.end = 1\nfield.u = {{ initial = '{ramp}', boundary = {{ {walls} }} }}\n\
             define.twice = '2*u'\noutput = {{ formats = ['vtk'], derived = ['twice'] }}"
        ));
        folder.run_on(ranks, "run p.toml --out out").succeeds();
        let name = if index == 0 { "solution.vti" } else { "solution.vts" };
        assert!(folder.text("out/solution.pvd").contains(name));
        let ended =
            Running::new(folder.command(1, PYTHON, "").args([READER, &format!("out/{name}"), "u", "twice"])).wait();
        assert_eq!(ended.stderr, "");
        let found = ended.json();
        let points: Vec<[f64; 3]> = serde_json::from_value(found["points"].clone()).unwrap();
        for (name, factor) in [("u", 1.0), ("twice", 2.0)] {
            let values: Vec<f64> = serde_json::from_value(found[name].clone()).unwrap();
            let expected = Vec::from_iter(points.iter().map(|[x, y, z]| factor * (x + 10.0 * y + 100.0 * z)));
            assert!(distance(&values, &expected) < 1e-11, "{name} on {grid}");
        }
        // Straight edges cut a little off a circle. A gap in a ring would cost ten times as much.
        assert!((found["size"].as_f64().unwrap() / size - 1.0).abs() < 1e-3, "{} on {grid}", found["size"]);
    }
}

#[test]
fn vtks_own_reader_finds_every_kind_of_grid_in_its_true_shape() {
    check_vtk(1);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn ranks_write_those_shapes_together() {
    check_vtk(4);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn the_pipe_agrees_on_one_three_and_eight_ranks() {
    let folder = Folder::of("pipe", "");
    folder.run("run p.toml --out 1").succeeds();
    for ranks in [3, 8] {
        folder.run_on(ranks, &format!("run p.toml --out {ranks}")).succeeds();
        assert!(distance(&folder.npy(&format!("{ranks}/T.npy")), &folder.npy("1/T.npy")) < 1e-9);
    }
}

#[test]
fn grids_that_make_no_sense_are_refused() {
    let folder = Folder::of("battery-particle", "output={}");
    let globe = "grid.cells=[8,8] --set grid.upper";
    for (set, words) in [
        ("grid.stretch.r=2*s", "must map [0, 1] onto itself"),
        ("grid.stretch.r=s+sin(2*pi*s)", "must rise all the way"),
        ("grid.stretch.r=min(2*s,1)", "must rise all the way"),
        ("grid.stretch.r=s*sqrt(1-5*s*(1-s))", "must rise all the way"),
        ("grid.stretch.r=r^2", "a formula of `s`"),
        ("grid.stretch={x='s'}", "unknown key"),
        ("grid.stretch=s^2", "needs an axis"),
        ("grid.coordinates=sperical", "did you mean `spherical`?"),
        ("grid.lower=-1", "a radius cannot be negative"),
        ("grid.cells=[8,8,8]", "only the axes r and theta"),
        (&format!("{globe}=[1,180]"), "give angles in radians"),
        (&format!("{globe}=[1,1]"), "give `theta_upper` a condition"),
        (&format!("{globe}=[1,1] --set grid.coordinates=polar"), "a grid with phi cannot reach r = 0"),
        (
            &format!("{globe}=[1,'pi'] --set field.c.rate=c_theta --set field.c.boundary={{r={{neumann=0}}}}"),
            "cannot cross r = 0",
        ),
        ("field.c.boundary=", "give `r_upper` a condition"),
        ("field.c.boundary= --set grid.lower=1e-6", "r cannot be periodic"),
        ("field.c.boundary.r_lower={flux=1}", "this end has no area"),
        ("field.c.rate=c_rr+2*c_r/r --set field.c.boundary.r={neumann=0}", "not finite"),
        ("field.c.rate=div(laplace([c]))", "mixes its components"),
        ("field.c.initial=x", "unknown name `x`"),
        ("time.max_dt=dr", "differ in width"),
    ] {
        folder.run(&format!("run p.toml --set {set}")).fails(2, &[words]);
    }
    assert!(folder.run("run p.toml --set method.stencil=4").succeeds().stderr.contains("has no effect"));
}
