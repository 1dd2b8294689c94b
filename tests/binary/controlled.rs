//! The controlled scheme through the commands: real ranks, restarts, traces, graphs and messages.

use prost::Message;

use super::restarts::assert_same_results;
use crate::support::graph::Graph;
use crate::support::perfetto::Trace;
use crate::support::process::Folder;
use crate::support::solve::{CONTROLLED_FEATURES, blast_waves, unit_box};

/// The reaction ignites, which the controller only learns of by rejecting steps.
const IGNITION: &str = "grid = { cells = [40, 24], upper = 1 }\ntime = { end = 1, tolerance = 1e-3 }\noutput = { history_steps = 1, every = 0.4 }\n\
    [field.u]\ninitial = '0.1*random()'\nrate = 'laplace(u)/1000 - u_x/20 + if(u < 0.5, 1, 60)*(1 - u)'\n\
    boundary.x = [{ dirichlet = 't > 0.3', where = 'y < 0.5' }, { neumann = '-u' }]";

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn the_same_steps_are_taken_on_1_2_3_and_8_ranks() {
    let features = CONTROLLED_FEATURES
        .map(|(name, set)| Folder::of(name, &format!("{set}; output.formats=[]; output.history_steps=1")));
    let mut rejections = 0;
    for folder in features.into_iter().chain([Folder::with(format!("method.integrator = 'explicit'\n{IGNITION}"))]) {
        let outcomes = [(1, ""), (2, "--threads 2"), (3, "--schedule staged"), (8, "")].map(|(ranks, arguments)| {
            let summary =
                folder.run_on(ranks, &format!("run p.toml --steps 40 --out {ranks} --json {arguments}")).json();
            assert!(summary["ranks"] == ranks && summary["scheme"] == "controlled");
            let history = folder.text(&format!("{ranks}/history.csv"));
            let steps = Vec::from_iter(history.lines().map(|row| row.split(',').take(3).collect::<String>()));
            let fields = folder
                .names(&ranks.to_string(), ".npy")
                .into_iter()
                .map(|name| folder.read(&format!("{ranks}/{name}")));
            (steps, summary["steps_rejected"].as_u64().unwrap(), Vec::from_iter(fields))
        });
        assert!(outcomes.iter().all(|outcome| *outcome == outcomes[0]), "{}", folder.text("p.toml"));
        rejections += outcomes[0].1;
    }
    assert!(rejections > 0);
}

/// Stops after each of the steps around the first few rejections.
fn check_resuming(ranks: usize) {
    let folder = Folder::with(IGNITION);
    folder.run_on(ranks, "run p.toml --out whole").succeeds();
    let rejected = |arguments: &str| {
        folder.run_on(ranks, &format!("run p.toml --out parts --json {arguments}")).json()["steps_rejected"]
            .as_u64()
            .unwrap()
    };
    let mut counts = vec![rejected("--steps 8")];
    while counts.windows(2).filter(|pair| pair[1] > pair[0]).count() < 2 {
        counts.push(rejected("--steps 1 --resume"));
        assert!(counts.len() < 60, "no step was rejected");
    }
    rejected("--resume");
    assert_same_results(&folder, "whole", "parts");
}

#[test]
fn a_resume_is_the_same_bit_for_bit_also_beside_a_rejection() {
    check_resuming(1);
    for (name, set) in CONTROLLED_FEATURES {
        let folder = Folder::of(name, &format!("{set}; output.formats=[]; output.history_steps=3"));
        for rest in ["whole --steps 30", "parts --steps 19", "parts --steps 11 --resume"] {
            folder.run(&format!("run p.toml --out {rest}")).succeeds();
        }
        assert_same_results(&folder, "whole", "parts");
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_job_resumes_bit_for_bit_beside_a_rejection() {
    check_resuming(2);
}

#[test]
fn a_checkpoint_is_not_resumed_under_another_scheme_or_tolerance() {
    let folder = Folder::of("burgers", "time.tolerance=1e-3");
    folder.run("run p.toml --out out --steps 3").succeeds();
    folder
        .run("run p.toml --out out --resume --set time.cfl=1")
        .fails(2, &["time.tolerance is not set, but was 0.001"]);
    folder.run("run p.toml --out out --resume --set time.tolerance=1e-4").fails(2, &["is 0.0001, but was 0.001"]);
}

fn check_trace(ranks: usize) {
    let folder = Folder::with(IGNITION);
    let summary = folder.run_on(ranks, "run p.toml --trace t --json").json();
    let [accepted, rejected] = ["steps", "steps_rejected"].map(|key| summary[key].as_u64().unwrap());
    let packets = Trace::decode(&folder.read("t")[..]).unwrap().packet;
    let events = || packets.iter().flat_map(|packet| &packet.track_event);
    assert!(rejected > 0 && events().filter(|event| event.name == "rejected").count() == ranks * rejected as usize);
    let mut flows = Vec::from_iter(events().flat_map(|event| &event.flow_ids));
    flows.sort();
    assert!(flows.windows(2).all(|pair| pair[0] != pair[1]) && flows.is_empty() == (ranks == 1));

    let report = &folder.run("report t --json --svg t.svg").json()["ranks"][ranks - 1];
    assert!(report["steps"] == accepted + rejected && report["steps_rejected"] == rejected, "{report}");
    assert_eq!(report["messages"]["allreduce"]["count"], accepted + rejected);
    assert!(folder.run("report t").stdout.contains(&format!("{rejected} of them rejected")));
}

#[test]
fn a_trace_shows_rejected_steps() {
    check_trace(1);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_trace_of_three_ranks_shows_rejected_steps() {
    check_trace(3);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn the_shear_layers_are_traced_on_two_ranks() {
    let folder = Folder::of("kelvin-helmholtz", "");
    folder.run_on(2, "run p.toml --out kh --trace kh.pftrace --trace-steps 10..12 --steps 14").succeeds();
    let report = &folder.run("report kh.pftrace --json").json()["ranks"][1];
    assert!(report["steps"] == 3 && report["messages"]["halo"]["count"] == 3 * 4 * 2, "{report}");
}

#[test]
fn the_interior_works_while_halos_travel_and_the_next_rate_while_the_error_does() {
    let fused = Graph::of("kelvin-helmholtz", "");
    assert!(
        !fused.waits("integrator pass 1 interior", "halo.recv")
            && fused.waits("integrator pass 1 rim", "halo.recv x stage 2")
    );
    assert!(fused.waits("allreduce.start", "integrator pass 3") && !fused.waits("allreduce.start", "next.rate"));
    assert!(!fused.waits("next.rate", "allreduce"));
    let staged = Graph::of("kelvin-helmholtz", "--schedule staged");
    assert!(
        !staged.waits("stencil x stage 2 interior", "halo.recv") && !staged.waits("stencil x stage 2", "halo.recv y")
    );
    assert!(!staged.waits("stencil x stage 5", "allreduce") && !staged.waits("next.rate", "allreduce"));
    assert!(Graph::of("kelvin-helmholtz", "--no-overlap").waits("next.rate", "allreduce.wait"));
}

#[test]
fn converge_tightens_the_tolerance_as_it_refines() {
    let folder = Folder::with(unit_box(
        1,
        "initial = 'sin(2*pi*x)'\nrate = 'u_xx/999 + 3*cos(3*t)*u'\nexact = 'sin(2*pi*x)*exp(sin(3*t) - 4*pi^2*t/999)'",
    ));
    let table = folder.run("converge p.toml --set time.tolerance=1e-3 --levels 3 --json").json();
    assert!(table["scheme"] == "controlled" && table["rows"][2]["tolerance"] == 1e-3 / 256.0, "{table}");
    assert!(table["rows"][3]["order_linf"].as_f64().unwrap() > 3.5, "{table}");
}

#[test]
fn bench_measures_a_controlled_file() {
    let table = Folder::of("keller-segel", "")
        .run("bench p.toml --cells 48 --rounds 1 --sample 1ms --with staged,tracing --json")
        .json();
    assert!((0..3).all(|row| table["rows"][row]["dof_per_second"].as_f64().unwrap() > 0.0), "{table}");
}

#[test]
fn a_mistake_in_a_rate_or_a_definition_has_one_message_with_a_caret_under_it() {
    for (lines, culprit, message) in [
        ("rate = '1 + grad(u)'", "grad(u)", "this is a vector, where a number belongs"),
        ("rate = 'sin([x, u])'", "[x, u]", "this is a vector"),
        ("rate = 'grad(u)*grad(u*x)'", "grad(u*x)", "`dot(…, …)`"),
        ("rate = 'div(u*x)'", "u*x", "where a vector belongs"),
        ("rate = 'div([u, u, u])'", "[u, u, u]", "needs 2 components"),
        ("rate = 'u_xz'", "u_xz", "the grid has no axis z"),
        ("rate = 'diff(u, z)'", "z", "the grid has no axis z"),
        ("rate = 'diff(u, 2)'", "2", "needs an axis"),
        ("rate = 'diff(2*u, t)'", "2*u", "uses a field"),
        ("source = 'diff(t > 1, t)'", "t > 1", "jump in time"),
        ("rate = 'u_xxyyx'", "u_xxyyx", "fifth derivative"),
        ("rate = '1 + laplace(u*u_xxy)'", "laplace", "fifth derivative"),
        ("rate = 'laplacian(u)'", "laplacian", "unknown function `laplacian`; did you mean `laplace`?"),
        ("rate = 'grd(w)'", "grd", "unknown function `grd`; did you mean `grad`?"),
        ("rate = 'random()'", "random", "never change in time"),
        ("rate = 'u_t'", "u_t", "`wave_speed`"),
        ("source = 'laplace(u)'", "laplace", "only `rate`"),
        ("source = 'w'\n[define]\nw = 'u_xx'", "w", "only `rate`"),
        ("exact = '2*w'\n[define]\nw = 'u'", "w", "its definition uses a field"),
        ("[define]\nk = '1 + k'", "k", "a definition cannot use itself"),
        ("[define]\nk = 'w'\nw = 'k'", "w", "may only use those above it"),
        ("exact = 'normal(0.5)'", "0.5", "a seed is a whole number"),
        ("rate = '-laplace(u)'", "'-laplace(u)'", "backward heat equation"),
        ("boundary.x = { dirichlet = 1, where = 'y < 1' }", "where", "without a condition"),
        (
            "rate = 'u_xxx'\nboundary.x_lower = { flux = 0 }\nboundary.x_upper = { flux = 0 }",
            "{ flux = 0 }",
            "a third derivative needs",
        ),
        (
            "rate = 'u_xx - u*u_x'\nboundary.x_lower = { flux = 1 }\nboundary.x_upper = { flux = 0 }",
            "{ flux = 1 }",
            "belongs to no flux",
        ),
        ("boundary.x = [{ flux = 1 }, { flux = 2 }]", "{ flux = 1 }", "give it a `where`"),
        (
            "boundary.x_lower = { dirichlet = 'u/2' }\nboundary.x_upper = { flux = 0 }",
            "{ dirichlet = 'u/2' }",
            "depend on the value that they impose",
        ),
    ] {
        let ended =
            Folder::with(unit_box(2, &format!("initial = 0\n{lines}"))).run("run p.toml --set time.tolerance=1e-4");
        ended.fails(2, &[message]);
        let [_, line, carets] = Vec::from_iter(ended.stderr.lines())[..] else { panic!("{}", ended.stderr) };
        let marked = line.chars().zip(carets.chars()).filter(|(_, caret)| *caret == '^').map(|(own, _)| own);
        assert_eq!(String::from_iter(marked), culprit, "{}", ended.stderr);
    }
}

#[test]
fn circular_dirichlet_data_are_blamed_on_a_field_of_the_cycle() {
    let field = |name: &str, data: &str| {
        format!("[field.{name}]\ninitial = 0\nrate = '{name}_xx'\nboundary.x = {{ dirichlet = '{data}' }}\n")
    };
    let text = format!("grid = {{ cells = [8], upper = 1 }}\ntime.end = 1\n{}{}", field("a", "b"), field("b", "b/2"));
    Folder::with(text).run("run p.toml").fails(2, &["field.b.boundary", "depend on the value that they impose"]);
}

#[test]
fn a_run_with_safeguards_resumes_bit_for_bit() {
    let field = "initial = 'hypot(x - 0.5, y - 0.5) < 0.2'\nrate = '0.01*laplace(u) + 0.015*u_xy - u_x'";
    let folder = Folder::with(unit_box(2, field));
    let run = |rest: &str| {
        folder.run(&format!("run p.toml --set time.tolerance=1e-4 --set grid.cells=[40,40] --json {rest}")).json()
    };
    assert_eq!(run("--steps 26 --out whole")["safeguards"], serde_json::json!(["limiters", "projection"]));
    for rest in ["3", "4 --resume", "18 --resume", "1 --resume"] {
        run(&format!("--out parts --steps {rest}"));
    }
    assert!(folder.npy("whole/u.npy") == folder.npy("parts/u.npy"));
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_steepening_wave_takes_weno_at_the_same_step_after_a_resume_on_other_ranks() {
    let folder = Folder::with(
        "grid = { cells = [80], upper = 1 }\ntime.end = 9\ndefine = { b = '0.4*cos(2*pi*x)', wave = '0.1*sin(2*pi*x)' }\n\
         field.h = { initial = '1 - b + wave', rate = '-q_x' }\n\
         field.q = { initial = 'wave', rate = '-diff(q^2/h + h^2/2, x) - h*diff(b, x)' }",
    );
    let run =
        |ranks, rest: &str| folder.run_on(ranks, &format!("run p.toml --json {rest}")).json()["safeguards"].clone();
    assert_eq!(run(1, "--steps 5 --out parts"), serde_json::json!([]));
    assert_eq!(run(3, "--steps 50 --out parts --resume"), serde_json::json!(["weno"]));
    assert_eq!(run(2, "--steps 5 --out parts --resume"), run(1, "--steps 60 --out whole"));
    assert!(folder.npy("whole/h.npy") == folder.npy("parts/h.npy"));
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn face_means_change_no_bit_with_the_ranks_or_a_resume() {
    let folder = Folder::with(
        "grid = { cells = [30, 24], upper = 1 }\ntime.end = 9\ndefine.psi = 'max(sin(2*pi*x + 1)*sin(pi*y), -0.5)/9'\n\
         [field.c]\ninitial = '283 + (x < 0.4)'\nrate = '-div([diff(psi, y), -diff(psi, x)]*c)'\nboundary.y = { flux = 0 }",
    );
    let run =
        |ranks, rest: &str| folder.run_on(ranks, &format!("run p.toml --json {rest}")).json()["safeguards"].clone();
    assert_eq!(run(3, "--steps 9 --out parts"), serde_json::json!(["face-means", "limiters"]));
    assert_eq!(run(4, "--steps 21 --out parts --resume"), run(1, "--steps 30 --out whole"));
    assert!(folder.npy("whole/c.npy") == folder.npy("parts/c.npy"));
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn the_ranks_of_a_job_change_no_bit_of_a_projection_or_of_a_shore() {
    let field = "initial = 'hypot(x - 0.5, y - 0.5) < 0.2'\nrate = '0.01*laplace(u) + 0.015*u_xy - u_x'";
    let disc = Folder::with(unit_box(2, field).replace("cfl = 1", "tolerance = 1e-4"));
    let beach = Folder::of("beach", "grid.cells=[71]; constants.start=4; constants.height=0.2");
    for (folder, field, safeguard) in [(disc, "u", "projection"), (beach, "h", "limiters")] {
        let [one, three] = [1, 3].map(|ranks| {
            let summary = folder.run_on(ranks, &format!("run p.toml --steps 30 --out {ranks} --json")).json();
            assert!(summary["safeguards"].as_array().unwrap().contains(&safeguard.into()), "{summary}");
            folder.npy(&format!("{ranks}/{field}.npy"))
        });
        assert!(one == three, "{field}");
    }
}

#[test]
fn the_graphs_of_the_safeguards_and_of_the_outputs_can_be_dumped() {
    let folder = Folder::with(unit_box(1, "initial = 'x'\nrate = 'u_xx'\nboundary.x = { flux = 0 }"));
    for (of, kind) in [("guarded-step", "totals.start"), ("derived", "output"), ("wall-flux", "halo.send")] {
        let graph = folder
            .run(&format!("graph p.toml --of {of} --ranks 2 --json --set define.q=u_x --set output.derived=['q']"))
            .json();
        assert!(graph["tasks"].as_array().unwrap().iter().any(|task| task["kind"] == kind), "{of}: {graph}");
    }
}

#[test]
fn a_run_that_cannot_go_on_says_where_and_why() {
    let folder = Folder::with(unit_box(1, "initial = '1 + x'\nsource = '-1 + 0.001*log(u)'"));
    let ended = folder.run("run p.toml --set time.tolerance=1e-4 --set time.end=3");
    // The first point reaches zero at the time ∫du/(1 − 0.001 ln u), from 0 to 1.
    let time = ended.stderr.split("t = ").nth(1).and_then(|rest| rest.split(',').next()?.parse::<f64>().ok());
    assert!((time.unwrap() - 0.999_002).abs() < 1e-5, "{time:?}");
    ended.fails(1, &["collapsed", "`u` at x = 0.000000", "logarithms"]);
    folder
        .run("run p.toml --set time.tolerance=1e-4 --set field.u.source=1/(x-0.5)")
        .fails(2, &["rate that is not finite", "x = 0.5"]);
    folder
        .run("run p.toml --set time.dt=0.002 --set field.u.source= --set field.u.rate=99*u_xx --set method.integrator=explicit")
        .fails(1, &["`u` is not finite after step", "time.tolerance"]);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn a_collapse_on_one_rank_ends_all_with_one_message() {
    let folder = Folder::with(unit_box(2, "initial = '2 - (x - 0.75)^2 - (y - 0.875)^2'\nsource = 'u^2'"));
    folder
        .run_on(4, "run p.toml --set time.tolerance=1e-3")
        .fails(1, &["collapsed", "`u`", "x = 0.750000, y = 0.875000", "blows up"]);
}

#[test]
fn what_may_be_wrong_draws_one_remark() {
    for (field, arguments, remark) in [
        ("diffusion = '(1 + x)*u'", "time.tolerance=1e-4", "means Δ(ku)"),
        ("diffusion = ['(1 + x)*u']", "time.cfl=1", "write rate = \"div((1 + x)*grad(u))\""),
        ("flux = 'u/99'", "method.tolerance=1e-4", "to bound the error, set time.tolerance"),
        ("rate = '-9*u'", "time.dt=0.25", "warning: step 1 has an estimated error"),
        ("flux = 'v/99'\n[field.v]\ninitial = 0\nflux = '-u/99'", "time.tolerance=1e-4", "not hyperbolic along x"),
        ("rate = 'div(u*grad(u))/999'", "time.tolerance=1e-4", "diffusivity of `u` along x is negative"),
    ] {
        let ended = Folder::with(unit_box(1, &format!("initial = 'sin(2*pi*x)'\n{field}")))
            .run(&format!("run p.toml --set {arguments}"));
        let stderr = ended.succeeds().stderr;
        assert!(
            stderr.contains(remark) && stderr.matches("note: ").count() + stderr.matches("warning: ").count() == 1,
            "{stderr}"
        );
    }
}

#[test]
fn no_shipped_file_draws_a_remark_under_either_scheme() {
    let folder = Folder::with("");
    for name in folder.run("example").stdout.lines().map(|line| line.split(' ').next().unwrap()) {
        folder.write("p.toml", folder.run(&format!("example {name}")).stdout);
        for arguments in ["--steps 2", "--steps 30 --set time.tolerance=1e-4"] {
            assert_eq!(folder.run(&format!("run p.toml {arguments}")).succeeds().stderr, "", "{name}");
        }
    }
}

#[test]
fn the_blast_waves_draw_no_false_alarm() {
    let folder = Folder::of("sod", &blast_waves("{neumann=0}"));
    assert_eq!(folder.run("run p.toml").succeeds().stderr, "");
}
