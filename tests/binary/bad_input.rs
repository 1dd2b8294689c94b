//! Mistakes get one message with the cause and the fix, and files as people save them are no mistake.

use crate::support::process::{BINARY, Folder, Running};

const GOOD: &str = "# température\n[grid]\ncells = [16, 12]\nupper = [\"2*pi\", 1.0]\n\n[field.u]\n\
    initial = \"2*sin(x - pi)\"\nflux = [\"u\", \"0\"]\n\n[time]\nend = 1.0\n";

#[test]
fn an_error_in_a_formula_has_its_key_its_line_and_a_caret() {
    let ended = Folder::with(GOOD.replace("2*sin(x - pi)", "π × sine(x)")).run("run p.toml");
    ended.fails(2, &["p.toml:7: field.u.initial: unknown function `sine`; did you mean `sin`?"]);
    assert!(
        ended.stderr.ends_with("  line 7 | initial = \"π × sine(x)\"\n         |                ^^^^\n"),
        "{}",
        ended.stderr
    );
}

#[test]
fn mistakes_in_the_file_are_named() {
    let many_fields: String = (0..17).map(|index| format!("[field.f{index}]\ninitial = 0\n")).collect();
    for (good, bad, message) in [
        ("flux", "flix", "p.toml:8: field.u.flix: unknown key; did you mean `flux`?"),
        ("[time]", "[tmie]", "did you mean `time`?"),
        ("end = 1.0", "", "time.end: is missing"),
        ("end = 1.0", "end = 2*pi", "p.toml:11"),
        ("end = 1.0", "end = 1\ndt = 1\ncfl = 1", "cannot go with `dt`"),
        ("end = 1.0", "end = 1\ndt = 1\ntolerance = 1e-3", "cannot go with `tolerance`"),
        ("end = 1.0", "end = 1\ntolerance = 0", "between 1e-13 and 0.1"),
        ("end = 1.0", "end = 1\nmax_dt = -1", "time.max_dt: must be positive"),
        ("end = 1.0", "end = 1\n[method]\nstencil = 3", "must be 2 or 4"),
        ("end = 1.0", "end = nan", "finite"),
        ("\"2*pi\"", "“2*pi”", "straight quotes"),
        ("[16, 12]", "[16.5, 12]", "whole number"),
        ("[16, 12]", "[2, 12]", "at least 3 cells"),
        ("[16, 12]", "[9000000, 9000000]", "GB"),
        ("\"u\", \"0\"", "\"u\"", "needs 2 entries"),
        ("\"u\", \"0\"", "\"u_x\", \"0\"", "only a field's own `hamiltonian`"),
        ("x - pi", "z", "the grid has no axis z"),
        ("2*sin(x - pi)", "log(x)", "is not finite at x = 0.0"),
        ("[field.u]", "[field.sin]", "`sin` is built in"),
        ("[field.u]", "[field.t]", "`t` is already"),
        ("[field.u]", "[field.\"../<u>\"]", "a name is letters"),
        ("[time]", "[field.u_00001]\ninitial = 0\n[time]", "mistaken"),
        ("[time]", "[constants]\npi = 3\n[time]", "`pi` is built in"),
        ("[time]", "[field.v]\ninitial = 0\nflux = ['u', 0]\n[time]\ncfl = 1", "add `speed`"),
        ("[time]", "boundary.x_lower = 'outflow'\n[time]", "give `x_upper` a condition"),
        ("[time]", "boundary.x = 'outflow'\n[time]", "the flow enters here"),
        ("[time]", "diffusion = 0.1\n[time]", "for a diffusivity of 0.1, write \"0.1*u\""),
        ("\"u\", \"0\"", "2, 0", "for a speed of 2, write \"2*u\""),
        ("[time]", "wave_speed = 1\n[time]", "remove `flux`"),
        ("[time]", &format!("{many_fields}[time]"), "the limit is 16 fields"),
        ("x - pi", &"x+".repeat(5000), "the limit is 8192"),
        ("x - pi", &"(".repeat(3000), "operations deep"),
        ("température", &"x".repeat(1 << 20), "1 MiB"),
        ("[16, 12]", &"[".repeat(100_000), "p.toml:3"),
    ] {
        Folder::with(GOOD.replace(good, bad)).run("run p.toml").fails(2, &[message]);
    }
}

#[test]
fn mistakes_on_the_command_line_are_named() {
    let folder = Folder::with(GOOD);
    for (arguments, message) in [
        ("--set time.order", "KEY=VALUE"),
        ("--set time.oder=2", "--set: time.oder: unknown key; did you mean `order`?"),
        ("--set time.order=4", "must be 1, 2 or 3"),
        ("--set method.quadrature=wneo", "did you mean `weno`?"),
        ("--set grid.cells=[8,", "TOML"),
        ("--threads 0", "from 1"),
        ("--ranks 2x2", "mpirun -n 4"),
        ("--latency soon", "such as"),
        ("--resume", "--out"),
    ] {
        folder.run(&format!("run p.toml {arguments}")).fails(2, &[message]);
    }
    folder.run("example advektion").fails(2, &["did you mean `advection`?"]);
}

#[test]
fn files_as_people_save_them_give_the_same_result() {
    let result = |bytes: &[u8]| Folder::with(bytes).run("run p.toml --json").json()["fields"].clone();
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let (marked, expected) = (format!("\u{feff}{GOOD}"), result(GOOD.as_bytes()));
    for variant in [
        marked.clone().into_bytes(),
        GOOD.replace('\n', "\r\n").into(),
        GOOD.replace('\n', "\r").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(GOOD, u16::to_le_bytes),
        GOOD.chars().map(|latin| latin as u8).collect(),
        GOOD.replace("1.0", "1").replace("16", "16.0").into(),
        GOOD.replace("pi", "π").replace('*', "×").replace(" - ", "\u{a0}− ").into(),
    ] {
        assert_eq!(result(&variant), expected, "{}", String::from_utf8_lossy(&variant));
    }
}

#[test]
fn a_stiff_source_blows_up_with_a_clear_message() {
    let parts = ["field `u` is not finite after step", "t = ", "x = ", "stiff"];
    Folder::with(GOOD)
        .run("run p.toml --set field.u.source=-1e4*u^3 --set time.end=99 --set time.cfl=1")
        .fails(1, &parts);
}

#[test]
fn a_closed_pipe_is_no_panic() {
    let folder = Folder::with(GOOD);
    for arguments in ["run p.toml --json", "graph p.toml", "example", "completions bash"] {
        let mut command = folder.command(1, "bash", "-o pipefail -c");
        let ended = Running::new(command.arg(format!("(sleep 0.05; '{BINARY}' {arguments}) | true"))).wait();
        assert_eq!(ended.succeeds().stderr, "");
    }
}

#[test]
fn a_wall_derivative_that_cannot_be_estimated_draws_a_warning() {
    // The wall needs v_x, and v has no convolution to estimate it with.
    let fields = "flux = ['u*v', '0']\ndiffusion = 'u'\nspeed = 2\nboundary.x = { dirichlet = 't' }\n\
        [field.v]\ninitial = '1 + x/9'\nboundary.x = 'outflow'";
    let folder = Folder::with(GOOD.replace("flux = [\"u\", \"0\"]", fields));
    assert!(folder.run("run p.toml --set time.order=2").succeeds().stderr.contains("the walls need v_x,"));
    assert_eq!(folder.run("run p.toml --set time.order=1").succeeds().stderr, "");
}
