//! The problem files that are built into the binary.

use convolt_io::Error;

/// A file's name and its text.
type Example = (&'static str, &'static str);

macro_rules! embedded {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../configs/", $name, ".toml")))),*] };
}

const SUBJECTS: &[(&str, &[Example])] = &[
    (
        "Heat and diffusion",
        embedded!["diffusion", "heated-plate", "layered-wall", "battery-particle", "pipe", "casting"],
    ),
    ("Transport", embedded!["advection", "rotation", "advection-diffusion-3d", "burgers"]),
    ("Porous media", embedded!["barenblatt", "buckley-leverett", "random-rock"]),
    ("Gases and liquids", embedded!["sod", "dam-break", "beach", "kelvin-helmholtz"]),
    ("Waves", embedded!["drum", "seismic", "kdv"]),
    ("Fronts", embedded!["hamilton-jacobi", "level-set", "allen-cahn"]),
    ("Patterns", embedded!["cahn-hilliard", "gray-scott", "keller-segel", "kuramoto-sivashinsky"]),
    ("Probability and finance", embedded!["fokker-planck", "heston", "american-put"]),
];

/// The three problems of the paper.
pub const PAPER: [&str; 3] = ["advection", "diffusion", "hamilton-jacobi"];

/// A line for each file, grouped by subject: its name, its subject, and its own first line.
pub fn list() -> String {
    let mut lines = String::new();
    for (subject, examples) in SUBJECTS {
        for (name, text) in *examples {
            let title = text.lines().next().unwrap_or_default().trim_start_matches("# ");
            lines += &format!("{name:<24}{subject:<25}{title}\n");
        }
    }
    lines
}

fn examples() -> impl Iterator<Item = &'static Example> {
    SUBJECTS.iter().flat_map(|subject| subject.1)
}

pub fn names() -> impl Iterator<Item = &'static str> {
    examples().map(|example| example.0)
}

pub fn text(name: &str) -> Result<&'static str, Error> {
    let name = name.trim_end_matches(".toml");
    examples().find(|example| example.0 == name).map(|example| example.1).ok_or_else(|| {
        let meant = convolt_expr::closest(name, names());
        let fix = meant.map_or("`convolt example` lists them".into(), |meant| format!("did you mean `{meant}`?"));
        Error::Input(format!("there is no example `{name}`; {fix}"))
    })
}
