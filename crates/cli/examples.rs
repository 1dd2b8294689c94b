//! The problem files that are built into the binary.

use convolt_io::Error;

macro_rules! embedded {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../configs/", $name, ".toml")))),*] };
}

const EXAMPLES: &[(&str, &str)] = &embedded![
    "advection",
    "diffusion",
    "hamilton-jacobi",
    "rotation",
    "burgers",
    "barenblatt",
    "buckley-leverett",
    "level-set",
    "allen-cahn",
    "gray-scott",
    "heated-plate",
    "drum",
    "advection-diffusion-3d",
    "sod",
    "dam-break",
    "kelvin-helmholtz",
    "kdv",
    "keller-segel",
    "seismic",
    "layered-wall",
    "cahn-hilliard",
    "kuramoto-sivashinsky",
    "fokker-planck",
    "heston"
];

/// The three problems of the paper.
pub const PAPER: [&str; 3] = ["advection", "diffusion", "hamilton-jacobi"];

/// Each name beside the first line of its file.
pub fn list() -> String {
    let line = |(name, text): &(&str, &str)| {
        format!("{name:<24}{}\n", text.lines().next().unwrap_or_default().trim_start_matches("# "))
    };
    EXAMPLES.iter().map(line).collect()
}

pub fn text(name: &str) -> Result<&'static str, Error> {
    let name = name.trim_end_matches(".toml");
    EXAMPLES.iter().find(|example| example.0 == name).map(|example| example.1).ok_or_else(|| {
        let meant = convolt_expr::closest(name, EXAMPLES.iter().map(|example| example.0));
        let fix = meant.map_or("`convolt example` lists them".into(), |meant| format!("did you mean `{meant}`?"));
        Error::Input(format!("there is no example `{name}`; {fix}"))
    })
}
