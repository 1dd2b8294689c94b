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
