//! Snapshots, the history, and keeping earlier results.

use crate::support::process::{Folder, doubles};
use crate::support::solve::distance;

/// u = x + 10y + 100z + t and v = 2, on 7 × 8 × 9 points with spacing 1.
const RAMP: &str = "grid = { cells = [7, 8, 9], lower = 1, upper = [8, 9, 10] }\n\
    time = { start = 1, end = 1.35, dt = 0.03 }\noutput = { every = 0.1, formats = ['npy', 'vtk', 'png'] }\n\
    field.u = { initial = 'x + 10*y + 100*z + t', source = 1, exact = 'x + 10*y + 100*z + t' }\nfield.v.initial = 2";

fn check_snapshots(ranks: usize) {
    let folder = Folder::with(RAMP);
    folder.run_on(ranks, "run p.toml --out out").succeeds();
    let ramp = |[i, j, k]: [usize; 3], time: f64| (111 + i + 10 * j + 100 * k) as f64 + time;
    let in_c_order =
        |time| (0..504).map(|index| ramp([index / 72, index / 9 % 8, index % 9], time)).collect::<Vec<_>>();
    assert!(distance(&folder.npy("out/u.npy"), &in_c_order(1.35)) < 1e-11);
    assert_eq!(folder.names("out", "u_").len(), 8);
    for (number, time) in [1.0, 1.1, 1.2, 1.3].into_iter().enumerate() {
        assert!(distance(&folder.npy(&format!("out/u_0000{number}.npy")), &in_c_order(time)) < 1e-11);
        assert!(
            folder
                .text("out/solution.pvd")
                .contains(&format!("timestep=\"{time}\" file=\"solution_0000{number}.vti\""))
        );

        let image = folder.read(&format!("out/solution_0000{number}.vti"));
        let data = image.windows(2).position(|pair| pair == b"\n_").unwrap() + 2;
        assert!(
            String::from_utf8_lossy(&image[..data])
                .contains("WholeExtent=\"0 6 0 7 0 8\" Origin=\"1 1 1\" Spacing=\"1 1 1\"")
        );
        let (words, x_fastest) =
            (doubles(&image[data..]), (0..504).map(|index| ramp([index % 7, index / 7 % 8, index / 56], time)));
        assert!(distance(&words[1..505], &x_fastest.collect::<Vec<_>>()) < 1e-11);
        assert_eq!((words[0].to_bits(), words[505].to_bits(), &words[506..1010]), (4032, 4032, &[2.0; 504][..]));
    }

    // The ramp is darkest at the bottom of the map, and brightest at the last points before y wraps around.
    let mut reader = png::Decoder::new(std::io::Cursor::new(folder.read("out/u_00001.png"))).read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let width = reader.next_frame(&mut pixels).unwrap().width as usize;
    let green = |row: usize| pixels[3 * (row * width + width / 2) + 1];
    assert!(green(125) > 200 && green(660) < 50, "{} and {}", green(125), green(660));

    let history = folder.text("out/history.csv");
    let rows: Vec<Vec<&str>> = history.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(
        rows[0].join(" "),
        "step time dt u.min u.max u.integral u.error_linf u.error_l2 u.error_l1 v.min v.max v.integral"
    );
    assert_eq!(rows[1..].iter().map(|row| row[1]).collect::<Vec<_>>(), ["1.0", "1.1", "1.2", "1.3", "1.35"]);
    assert_eq!(rows[1][3..].join(" "), "112.0 988.0 277200.0 0.0 0.0 0.0 2.0 2.0 1008.0");
}

#[test]
fn snapshots_hold_the_fields_at_their_times() {
    check_snapshots(1);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn ranks_write_snapshots_together() {
    check_snapshots(8);
}

#[test]
fn the_resolved_problem_repeats_the_run() {
    let folder = Folder::with(crate::support::solve::config("hamilton-jacobi"));
    folder.run("run p.toml --out first --set grid.cells=[20,24] --set time.dt=dx/3 --set time.order=2").succeeds();
    folder.run("run first/resolved.toml --out second").succeeds();
    assert_eq!(folder.read("first/u.npy"), folder.read("second/u.npy"));
    assert!(folder.text("first/history.csv").starts_with("step,time,dt,u.speed_x,u.speed_y,"));
}

#[test]
fn earlier_results_stay_unless_told_otherwise() {
    let folder = Folder::with(RAMP);
    folder.run("run p.toml").succeeds();
    assert_eq!(folder.names("", ""), ["p.toml"]);
    folder.write("out/notes.txt", "mine");
    folder.run("run p.toml --out out").succeeds();
    let first = folder.read("out/u.npy");
    folder.run("run p.toml --out out --steps 1").fails(2, &["already holds results", "--overwrite", "--resume"]);
    folder
        .run("run p.toml --out out --overwrite --set field.u.initial={file='out/u.npy'}")
        .fails(2, &["would replace the input data"]);
    assert_eq!(folder.read("out/u.npy"), first);
    folder.run("run p.toml --out out --steps 1 --overwrite").succeeds();
    assert_eq!(
        (folder.names("out", "u_"), folder.text("out/notes.txt")),
        (vec!["u_00000.npy".into(), "u_00000.png".into()], "mine".into())
    );
}

/// u = x + t² + 1 on four points, which both schemes integrate exactly.
const LISTED: &str = "constants.T = 5\ngrid = { cells = [4], upper = 4 }\ntime.end = 20\n\
    output = { times = [1e-9, 0.3, '2*T'], formats = ['npy', 'vtk', 'png'] }\n\
    field.u = { initial = 'x + t^2 + 1', source = '2*t' }";

fn is_state_at(folder: &Folder, name: &str, time: f64) -> bool {
    distance(&folder.npy(name), &[1.0, 2.0, 3.0, 4.0].map(|start| start + time * time)) < 1e-10
}

/// Checks that a directory has the snapshots of these times and no others, in every format.
#[track_caller]
fn assert_listed(folder: &Folder, out: &str, times: &[f64]) {
    let series = folder.text(&format!("{out}/solution.pvd"));
    let history = Vec::from_iter(folder.rows(&format!("{out}/history.csv")).iter().map(|row| row[1]));
    assert_eq!(
        (
            folder.names(out, "_000").iter().filter(|name| !name.ends_with("ckpt")).count(),
            series.matches("<DataSet").count()
        ),
        (3 * times.len(), times.len())
    );
    for (number, &time) in times.iter().enumerate() {
        assert!(
            is_state_at(folder, &format!("{out}/u_0000{number}.npy"), time) && history.contains(&time),
            "at {time}"
        );
        assert!(series.contains(&format!("timestep=\"{time}\" file=\"solution_0000{number}.vti\"")), "{series}");
    }
}

#[test]
fn snapshots_are_taken_at_the_listed_times_alone() {
    let folder = Folder::with(LISTED);
    for scheme in ["--set time.tolerance=1e-4", "--set time.dt=0.7 --set time.order=2"] {
        folder.run(&format!("run p.toml --out out --overwrite {scheme}")).succeeds();
        assert_listed(&folder, "out", &[1e-9, 0.3, 10.0]);
        assert!(is_state_at(&folder, "out/u.npy", 20.0));
        assert!(folder.path("out/u.png").exists() && folder.path("out/solution.vti").exists());
    }
    // 0.3 - 0.2 falls short of 0.1 by a rounding error, and 3 × 0.1 exceeds 0.3 by one.
    let ends = "--set time.start=0.1 --set time.end=0.3 --set output.times=['0.3-0.2','3*0.1']";
    folder.run(&format!("run p.toml --out ends {ends}")).succeeds();
    assert_listed(&folder, "ends", &[0.1, 0.3]);
    folder.run("run p.toml --out film --set output.formats=['gif']").succeeds();
    assert!(folder.read("film/u.gif").starts_with(b"GIF89a"));
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn ranks_write_listed_snapshots_together() {
    let folder = Folder::with(LISTED);
    let wider = "--set grid.cells=[32] --set grid.upper=32";
    folder.run_on(2, &format!("run p.toml --out out {wider} --set time.end=1")).succeeds();
    folder.run_on(3, &format!("run p.toml --out out {wider} --resume")).succeeds();
    for (number, time) in [1e-9, 0.3, 10.0].into_iter().enumerate() {
        let exact = Vec::from_iter((1..=32).map(|start| f64::from(start) + time * time));
        assert!(distance(&folder.npy(&format!("out/u_0000{number}.npy")), &exact) < 1e-10);
    }
}

#[test]
fn a_resume_reaches_later_listed_times_and_may_change_only_those() {
    let folder = Folder::with(LISTED);
    let short = folder.run("run p.toml --out out --set time.end=2").succeeds();
    assert!(short.stderr.contains("takes no snapshot from 10.0 on"), "{}", short.stderr);
    assert_listed(&folder, "out", &[1e-9, 0.3]);
    for times in ["[1e-9,0.4,10]", "[1e-9,0.3,1,10]", "[1e-9,0.3,2]", "[1e-9]", ""] {
        let refused = folder.run(&format!("run p.toml --out out --resume --set output.times={times}"));
        refused.fails(2, &["output.times differs up to t = 2.0", "2 snapshots"]);
    }
    folder.run("run p.toml --out out --resume --set output.every=1").fails(2, &["output.every is 1, but was not set"]);
    folder.run("run p.toml --out out --resume").succeeds();
    assert_listed(&folder, "out", &[1e-9, 0.3, 10.0]);

    // Without its last checkpoint, it is as if the run had been killed after the snapshot at 10.
    std::fs::remove_file(folder.path("out").join(folder.names("out", ".ckpt").last().unwrap())).unwrap();
    let changed = "run p.toml --out out --resume --set output.times=[1e-9,'3/10',7,'4*T']";
    folder.run(&format!("{changed} --steps 0")).succeeds();
    assert_listed(&folder, "out", &[1e-9, 0.3]);
    folder.run(changed).succeeds();
    assert_listed(&folder, "out", &[1e-9, 0.3, 7.0, 20.0]);
}

#[test]
fn a_steady_run_takes_the_listed_snapshots_that_come_before_it_settles() {
    let folder = Folder::with(
        "grid = { cells = [4], upper = 1 }\ntime = { end = 'steady', tolerance = 1e-6 }\n\
         output.times = [0.5, 2, 1e30]\nfield.u = { initial = 0, rate = '1 - u' }",
    );
    assert_eq!(folder.run("run p.toml --out out --json").json()["stopped_by"], "steady");
    assert_eq!(folder.names("out", "u_"), ["u_00000.npy", "u_00001.npy"]);
    for (name, time) in [("out/u_00000.npy", 0.5_f64), ("out/u_00001.npy", 2.0), ("out/u.npy", 99.0)] {
        assert!(distance(&folder.npy(name), &[1.0 - (-time).exp(); 4]) < 1e-4, "{name}");
    }
}

#[test]
fn setting_the_times_or_the_interval_drops_the_other() {
    let folder = Folder::with(LISTED);
    folder.run("run p.toml --out even --set output.every=10").succeeds();
    assert_listed(&folder, "even", &[0.0, 10.0, 20.0]);
    folder.run("run even/resolved.toml --out one --set output.times=3 --set output.every=").succeeds();
    assert_listed(&folder, "one", &[3.0]);
}

#[test]
fn a_bad_list_of_times_is_refused_with_its_fix() {
    let (folder, too_many) = (Folder::with(LISTED), format!("output.times={:?}", Vec::from_iter(0..10_001)));
    for (set, parts) in [
        ("output={every=1,times=[1]}", ["cannot go with `every`", "keep `every`"]),
        ("output.times=[1,3,2]", ["output.times[2]: is 2.0, but follows 3.0", "rising order"]),
        ("output.times=[0.3,'3*0.1']", ["output.times[1]: repeats the time 0.3", "remove one"]),
        ("output.times=[-1,1]", ["before time.start = 0.0", "remove it"]),
        ("output.times=[]", ["is empty", "at least one"]),
        ("output.times=[1,inf]", ["output.times[1]", "finite"]),
        ("output.times=['t']", ["output.times[0]", "must be a constant"]),
        ("output.times=1,10", ["is text", "square brackets"]),
        ("output.every=[1,10]", ["is one number", "output.times"]),
        (&too_many.replace(' ', ""), ["the limit is 10000", "`every`"]),
    ] {
        folder.run(&format!("run p.toml --set {set}")).fails(2, &parts);
    }
}
