//! How the command passes on the doubts of the paper's scheme.

use serde_json::json;

use crate::support::process::{BINARY, Folder, Running};
use crate::support::solve::{data, unit_box};

const TOO_COARSE: &str = "grid.cells=[32,32]";

fn assert_warns_once_on(ranks: usize) {
    let ended = Folder::of("advection", TOO_COARSE).run_on(ranks, "run p.toml --json");
    let warning = ended.stderr.strip_prefix("warning: ").unwrap().trim_end().to_string();
    assert!(warning.contains("time.tolerance") && !warning.contains('\n'), "{warning}");
    assert_eq!(ended.json()["warnings"], json!([warning]));
}

#[test]
fn a_warning_is_on_stderr_and_in_the_json() {
    assert_warns_once_on(1);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn four_ranks_warn_once() {
    assert_warns_once_on(4);
}

#[test]
fn the_json_has_warnings_that_the_log_leaves_out() {
    let folder = Folder::of("advection", TOO_COARSE);
    let ended = Running::new(folder.command(1, BINARY, "run p.toml --json").env("RUST_LOG", "error")).wait();
    assert_eq!(ended.stderr, "");
    assert_eq!(ended.json()["warnings"].as_array().unwrap().len(), 1);
}

#[test]
fn a_warning_outlasts_a_resume() {
    let folder = Folder::with(unit_box(1, "initial = 'sin(2*pi*x)'\ndiffusion = 'u*(1e-4 + (t > 0.1)*(t < 0.2))'"));
    let arguments = "run p.toml --set grid.cells=[100] --set time.dt=0.01 --set time.order=2 --out out --json";
    let first = folder.run(&format!("{arguments} --steps 50")).json();
    assert!(first["warnings"].to_string().contains("rises too fast"), "{first}");
    assert!(folder.run(&format!("{arguments} --resume")).json()["warnings"].to_string().contains("rises too fast"));
}

#[test]
fn a_resumed_run_keeps_the_beta_of_its_rough_start() {
    let folder = Folder::with(data("cases/cold-rod.toml"));
    folder.run("run p.toml --out whole").succeeds();
    folder.run("run p.toml --out parts --steps 100").succeeds();
    assert_eq!(folder.run("run p.toml --out parts --resume").succeeds().stderr, "");
    assert_eq!(folder.npy("parts/u.npy"), folder.npy("whole/u.npy"));
}

#[test]
fn no_shipped_file_of_the_papers_scheme_warns_on_its_way_to_the_end() {
    let (folder, mut count) = (Folder::with(""), 0);
    for name in folder.run("example").stdout.lines().map(|line| line.split(' ').next().unwrap()) {
        let text = folder.run(&format!("example {name}")).stdout;
        if text.contains("\norder = ") {
            folder.write("p.toml", text);
            let summary = folder.run("run p.toml --json").json();
            assert!(summary["scheme"] == "convolution" && summary["warnings"] == json!([]), "{name}: {summary}");
            count += 1;
        }
    }
    assert_eq!(count, 13);
}

#[test]
fn converge_refines_a_step_that_the_file_does_not() {
    for rule in ["time.dt=100", "time.max_dt=0.001"] {
        let folder = Folder::with(data("cases/si-units.toml"));
        let table = folder.run(&format!("converge p.toml --set field.u.exact= --set {rule} --json")).json();
        let steps = Vec::from_iter(table["rows"].as_array().unwrap().iter().map(|row| row["steps"].as_u64().unwrap()));
        assert_eq!(steps, [1, 2, 4].map(|factor| factor * steps[0]), "{rule}");
        assert_eq!(table["warnings"] == json!([]), steps[0] > 1, "{table}");
    }
}

#[test]
fn a_nan_is_blamed_on_what_the_problem_has() {
    const SUSPECTS: [&str; 4] = ["sources", "root", "`speed` may be too low", "method.beta is above"];
    let terms =
        ["source = '-1e3*u'", "flux = 'sqrt(u)'", "flux = 'u'\nspeed = 0.01", "diffusion = 'u'\n[method]\nbeta = 3"];
    for (terms, suspect) in terms.into_iter().zip(SUSPECTS) {
        let folder = Folder::with(unit_box(1, &format!("initial = '1.01 + sin(2*pi*x) - (x > 0.8)'\n{terms}")));
        let ended = folder.run("run p.toml --set time.dt=0.5 --set time.end=1e4");
        ended.fails(1, &["is not finite after step", "time.tolerance"]);
        let error = ended.stderr.lines().last().unwrap();
        assert_eq!(Vec::from_iter(SUSPECTS.into_iter().filter(|own| error.contains(own))), [suspect], "{error}");
    }
}
