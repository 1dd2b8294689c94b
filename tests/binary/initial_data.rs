//! Initial data from files that NumPy wrote. Each holds `3·arange(20) − 17` in the shape (4, 5),
//! plus 200 if unsigned, or whether that is positive.

use crate::support::process::Folder;

fn folder(name: &str) -> Folder {
    let folder = Folder::with("");
    folder.write(
        "case/p.toml",
        "grid = { cells = [4, 5], upper = 1 }\ntime.end = 1\nfield.u.initial = { file = 'u0.npy' }",
    );
    folder.write(
        "case/u0.npy",
        std::fs::read(format!("{}/tests/data/npy/{name}.npy", env!("CARGO_MANIFEST_DIR"))).unwrap(),
    );
    folder
}

#[test]
fn every_type_order_and_version_is_read() {
    for name in "f8 f8-fortran f8-big f8-v2 f8-v3 f4 f4-big-fortran i1 i2-big i4 i8 u1 u8-big bool".split(' ') {
        let folder = folder(name);
        folder.run("run case/p.toml --steps 0 --out out").succeeds();
        let expected = (0..20).map(|index| f64::from(3 * index - 17)).map(|value| match &name[..1] {
            "u" => value + 200.0,
            "b" => f64::from(value > 0.0),
            _ => value,
        });
        assert_eq!(folder.npy("out/u.npy"), expected.collect::<Vec<_>>(), "{name}");
    }
}

#[test]
fn what_is_written_is_what_numpy_writes() {
    let folder = folder("f8");
    folder.run("run case/p.toml --steps 0 --out out").succeeds();
    assert_eq!(folder.read("out/u.npy"), folder.read("case/u0.npy"));
}

#[test]
fn a_file_that_does_not_fit_is_explained() {
    folder("complex").run("run case/p.toml").fails(2, &["`<c8`", "convert"]);
    let folder = folder("f8");
    folder.run("run case/p.toml --set grid.cells=[5,4]").fails(2, &["field.u.initial.file", "(4, 5)", "(5, 4)"]);
    folder.run("run case/p.toml --set field.u.initial.file=p.toml").fails(2, &["is not a .npy file"]);
    folder.run("run case/p.toml --set field.u.initial.file=none.npy").fails(2, &["relative to the problem file"]);
    folder.write("case/u0.npy", &folder.read("case/u0.npy")[..200]);
    folder.run("run case/p.toml --out out").fails(2, &["cut short"]);
    assert!(!folder.path("out").exists());
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs --features mpi")]
fn ranks_read_their_own_parts() {
    let folder = Folder::of("advection-diffusion-3d", "grid.cells=[9,8,7]; field.u.initial=x + 10*y + 100*z");
    folder.run("run p.toml --steps 0 --out first").succeeds();
    folder.run_on(8, "run p.toml --steps 0 --out second --set field.u.initial={file='first/u.npy'}").succeeds();
    assert_eq!(folder.read("second/u.npy"), folder.read("first/u.npy"));
}
