//! Arrays and tables as files: what is refused, and what a resume notices.

use crate::support::process::Folder;
use crate::support::solve::distance;

fn folder() -> Folder {
    let folder = Folder::with(
        "grid = { cells = [12, 8], upper = 1 }\ntime.end = 1\ndefine = { k.file = 'k.npy', heating.table = 'heating.csv' }\n\
         field.u = { initial = 0, rate = 'div(k*grad(u)) + heating(t)*k', boundary.x.dirichlet = 0 }\noutput.probes = [0.5, 0.5]",
    );
    folder.save("k.npy", &[13, 8], |i, j| (1 + i + j) as f64);
    folder.write("heating.csv", "t,q\n0,0\n0.137,1\n0.613,0.5\n1,2\n");
    folder
}

#[test]
fn steps_land_on_the_rows_of_a_table() {
    let folder = folder();
    assert_eq!(folder.run("run p.toml --out out").succeeds().stderr, "");
    for time in [0.137, 0.613] {
        assert!(folder.rows("out/probes.csv").iter().any(|row| (row[0] - time).abs() < 1e-15), "{time}");
    }
}

#[test]
fn an_argument_that_leaves_its_table_draws_a_warning() {
    for set in ["time.end=60", "field.u.source=heating(u+300)"] {
        let summary = folder().run(&format!("run p.toml --json --set {set}")).json();
        assert!(summary["warnings"][0].as_str().unwrap().contains("heating.csv runs from 0 to 1"), "{summary}");
    }
}

#[test]
fn a_resume_notices_changed_contents_but_lets_files_move() {
    let folder = folder();
    folder.run("run p.toml --out whole").succeeds();
    folder.run("run p.toml --out out --steps 9").succeeds();
    for name in ["k.npy", "heating.csv"] {
        folder.write(&format!("moved/{name}"), folder.read(name));
    }
    folder.save("k.npy", &[13, 8], |i, j| (1 + i + j) as f64 + if (i, j) == (12, 7) { 1e-9 } else { 0.0 });
    folder.write("heating.csv", "t,q\n0,0\n0.137,1\n0.613,0.6\n1,2\n");
    folder
        .run("run p.toml --out out --resume")
        .fails(2, &["the contents of k.npy differ", "the contents of heating.csv differ"]);
    ["k.npy", "heating.csv"].into_iter().for_each(|name| std::fs::remove_file(folder.path(name)).unwrap());
    folder.write("moved/p.toml", folder.read("p.toml"));
    folder.run("run moved/p.toml --out out --resume").succeeds();
    folder.run("run out/resolved.toml --out again").succeeds();
    assert_eq!([folder.read("out/u.npy"), folder.read("again/u.npy")], [(); 2].map(|()| folder.read("whole/u.npy")));
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn other_ranks_resume_with_the_same_data_and_all_hear_of_a_bad_entry() {
    let folder = folder();
    folder.run("run p.toml --out whole").succeeds();
    folder.run_on(4, "run p.toml --out out --steps 9").succeeds();
    folder.run_on(3, "run p.toml --out out --resume").succeeds();
    assert!(distance(&folder.npy("out/u.npy"), &folder.npy("whole/u.npy")) < 1e-12);
    folder.save("k.npy", &[13, 8], |i, _| if i == 12 { f64::NAN } else { 1.0 });
    folder.run_on(3, "run p.toml").fails(2, &["define.k.file", "holds NaN at the index [12, "]);
}

#[test]
fn files_that_do_not_fit_are_explained() {
    let folder = folder();
    for (set, words) in [
        (
            "grid.cells=[8,12]",
            "has the shape (13, 8), but the grid needs (9, 12) with a value per point, or (8, 12) with a value per cell",
        ),
        ("define.k.file=none.npy", "relative to the problem file"),
        ("define.heating.table=none.csv", "relative to the problem file"),
        ("define.heating.table=k.npy", "two columns"),
        ("define.k={files='k.npy'}", "did you mean `file`?"),
        ("field.u.source=heating", "it is a function; write `heating(…)`"),
        ("field.u.source=heating(t,x)", "takes one argument"),
        ("time.end=k", "must be a constant"),
    ] {
        folder.run(&format!("run p.toml --set {set}")).fails(2, &[words]);
    }
}

#[test]
fn the_derivative_of_a_table_in_time_is_its_slope() {
    let folder = Folder::with(
        "grid = { cells = [4], upper = 1 }\ntime.end = 2.5\ndefine.level = { table = 'level.csv' }\n\
         field.u = { initial = 0, source = 'diff(level(t), t)' }",
    );
    folder.write("level.csv", "0,1\n0.3,4\n2,-1\n3,7\n");
    folder.run("run p.toml --out out").succeeds();
    // The level has gone from 1 to 3.
    assert!(folder.npy("out/u.npy").iter().all(|rise| (rise - 2.0).abs() < 1e-12));
    folder.write("level.csv", "0,1\n1,1\n1,4\n3,7\n");
    folder.run("run p.toml").fails(2, &["jump in time", "no repeated argument"]);
}
