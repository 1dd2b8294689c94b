//! Solving problem files in this process, with ranks on threads.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use convolt_io::{ProblemFile, Run, Start, sample};
use convolt_solver::{Axis, Clock, Comm, Layout, Local, Options, Paths, Problem, Scheme, Statistics, StepLimit};
use fastrand::Rng;

/// The generators of the seeded tests.
pub fn seeds() -> impl Iterator<Item = Rng> {
    (0..std::env::var("CONVOLT_FUZZ_CASES").map_or(400, |cases| cases.parse().unwrap())).map(Rng::with_seed)
}

pub fn config(name: &str) -> String {
    std::fs::read_to_string(format!("{}/configs/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// A file in `tests/data`.
pub fn data(path: &str) -> String {
    std::fs::read_to_string(format!("{}/tests/data/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// A problem in `tests/data/space`. The head of each file gives its answer.
pub fn in_space(name: &str) -> String {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/space");
    data(&format!("space/{name}.toml")).replace("file = \"", &format!("file = \"{folder}/"))
}

/// A problem on the unit box, whose `[field.u]` table is `field`. It has CFL 1 unless that is overridden.
pub fn unit_box(dimension: usize, field: &str) -> String {
    format!(
        "grid = {{ cells = {:?}, upper = 1 }}\ntime = {{ end = 1, cfl = 1 }}\n[field.u]\n{field}",
        vec![16; dimension]
    )
}

/// Overrides are given as one text, with `; ` between them.
pub fn overrides(text: &str) -> Vec<String> {
    text.split("; ").filter(|part| !part.is_empty()).map(String::from).collect()
}

pub struct Solution {
    problem: Problem,
    pub stencil: Option<usize>,
    pub safeguards: Vec<&'static str>,
    /// The name of the controlled scheme's first method.
    pub method: &'static str,
    pub clock: Clock,
    /// Per field, in C order.
    pub fields: Vec<Vec<f64>>,
    /// Of the fields, and then of the derived quantities.
    pub statistics: Vec<Statistics>,
    pub warnings: Vec<String>,
    pub paths: Paths,
    pub step_limits: Vec<StepLimit>,
    /// The name of the controlled scheme's last method, which is the implicit one if it has two.
    pub last_method: &'static str,
}

impl std::fmt::Debug for Solution {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            formatter,
            "{} steps and {} rejected, with {:?}, to {:?}, with the warnings {:?}",
            self.clock.steps, self.clock.steps_rejected, self.safeguards, self.statistics, self.warnings
        )
    }
}

impl Solution {
    /// A field at a point of a 2-D grid.
    pub fn at(&self, field: usize, place: [f64; 2]) -> f64 {
        let grid = &self.problem.grid;
        let [i, j] = [0, 1].map(|axis| (place[axis] - grid.lower[axis]) / grid.spacing(Axis::ALL[axis]));
        assert!((i - i.round()).abs() < 1e-3 && (j - j.round()).abs() < 1e-3, "{place:?} is no point of the grid");
        self.fields[field][i.round() as usize * self.problem.points()[1] + j.round() as usize]
    }

    pub fn used(&self, safeguard: &str) -> bool {
        self.safeguards.contains(&safeguard)
    }

    pub fn error(&self) -> f64 {
        self.statistics[0].errors.unwrap().linf
    }

    /// The largest difference from a table in `tests/data/references`, over all fields, as a share of each one's `scale`.
    pub fn gap_from(&self, name: &str, scales: &[f64]) -> f64 {
        let table = data(&format!("references/{name}.txt"));
        let gap = |(field, scale): (usize, &f64)| {
            let column = table.lines().map(|row| row.split(' ').nth(field).unwrap().parse().unwrap());
            distance(&self.fields[field], &Vec::from_iter(column)) / scale
        };
        assert_eq!(scales.len(), self.fields.len());
        scales.iter().enumerate().map(gap).fold(0.0, f64::max)
    }

    /// Whether this cause has set the length of some step.
    pub fn was_held_back_by(&self, cause: &str) -> bool {
        self.step_limits.iter().any(|limit| limit.cause == cause)
    }

    /// The steps that were accepted or rejected.
    pub fn steps_tried(&self) -> u64 {
        self.clock.steps + self.clock.steps_rejected
    }

    pub fn amplitude(&self) -> f64 {
        self.statistics[0].max.max(-self.statistics[0].min)
    }

    /// Bounds the work, with the rejected steps in it, and checks that the implicit integrator did its share.
    #[track_caller]
    pub fn assert_steps(&self, most_tried: u64, least_implicit_share: f64) {
        let Clock { steps, steps_implicit, .. } = self.clock;
        assert!(self.steps_tried() <= most_tried, "{self:?}");
        assert!(steps_implicit as f64 >= least_implicit_share * steps as f64, "{steps_implicit} implicit of {self:?}");
    }
}

pub fn solve_on(comm: &Comm, text: &str, set: &str, options: &Options, steps: u64) -> Solution {
    let failure = |error| format!("{error}\nin {text}\nwith {set}");
    let file = ProblemFile::parse("test", text, &overrides(set)).map_err(failure).unwrap();
    let mut run = Run::new(file, options.clone(), comm, Start::Fresh).map_err(failure).unwrap();
    run.advance(steps, |_| false).map_err(failure).unwrap();
    let (solver, fields) = (run.solver(), 0..run.solver().problem().fields.len());
    let lattice = solver.problem().points().map(|points| (0..points).collect());
    Solution {
        problem: solver.problem().clone(),
        stencil: solver.stencil(),
        safeguards: solver.safeguards(),
        method: solver.methods().first().map_or("", |&(name, ..)| name),
        clock: solver.clock().clone(),
        fields: fields.map(|field| sample(solver, field, &lattice)).collect(),
        paths: solver.paths(),
        step_limits: solver.step_limits(),
        last_method: solver.methods().last().map_or("", |&(name, ..)| name),
        warnings: solver.warnings().map(String::from).collect(),
        statistics: solver.all_statistics().into_iter().map(|(_, own)| own).collect(),
    }
}

/// Solves a problem that must take the controlled scheme.
pub fn controlled(text: &str, set: &str) -> Solution {
    let solution = solve(text, set);
    assert_eq!(solution.problem.scheme(), Scheme::Controlled);
    solution
}

/// Solves a problem for which the implicit integrator must have taken steps.
pub fn implicit(text: &str, set: &str) -> Solution {
    let solution = solve(text, set);
    assert!(solution.clock.steps_implicit > 0, "{solution:?} in {text}\nwith {set}");
    solution
}

/// Solves a problem that must take the paper's scheme, and draw no warning.
pub fn silent(text: &str, set: &str) -> Solution {
    let solution = solve(text, set);
    assert!(solution.stencil.is_none() && solution.warnings.is_empty(), "{solution:?} in {text}\nwith {set}");
    solution
}

/// Solves a problem that must take the paper's scheme, and warn once with these words and the way out.
pub fn warned(text: &str, set: &str, words: &str) -> Solution {
    let solution = solve(text, set);
    let fitting = solution.warnings.iter().filter(|own| own.contains(words) && own.contains("time.tolerance"));
    assert!(solution.stencil.is_none() && fitting.count() == 1, "{solution:?} in {text}\nwith {set}");
    solution
}

pub fn solve(text: &str, set: &str) -> Solution {
    solve_steps(text, set, u64::MAX)
}

/// The error of a problem that must fail, when it is read or later.
pub fn failure(text: &str, set: &str) -> String {
    let file = ProblemFile::parse("test", text, &overrides(set));
    let run = file.and_then(|file| Run::new(file, Options::default(), &Local::alone(), Start::Fresh));
    run.and_then(|mut run| run.advance(u64::MAX, |_| false)).expect_err("it must fail").to_string()
}

pub fn solve_steps(text: &str, set: &str, steps: u64) -> Solution {
    solve_on(&Local::alone(), text, set, &Options::default(), steps)
}

/// Runs `work` on a thread for each rank, and returns every rank's result in their order. It fails as soon as one rank
/// does, since the others may then wait for that one forever.
pub fn on_each_rank<T: Send + 'static>(ranks: Vec<Comm>, work: impl Fn(&Comm) -> T + Clone + Send + 'static) -> Vec<T> {
    let (sender, receiver) = std::sync::mpsc::channel();
    let mut results = Vec::from_iter(ranks.iter().map(|_| None));
    for comm in ranks {
        let (work, sender) = (work.clone(), sender.clone());
        std::thread::spawn(move || sender.send((comm.rank(), catch_unwind(AssertUnwindSafe(|| work(&comm))))).is_ok());
    }
    let deadline = Instant::now() + Duration::from_secs(120);
    while let Some(awaited) = results.iter().position(Option::is_none) {
        match receiver.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            Ok((rank, Ok(result))) => results[rank] = Some(result),
            Ok((rank, Err(_))) => panic!("rank {rank} has failed"),
            Err(_) => panic!("rank {awaited} hangs"),
        }
    }
    results.into_iter().flatten().collect()
}

#[test]
#[should_panic(expected = "rank 2 has failed")]
fn a_failure_on_any_one_rank_fails_a_test() {
    on_each_rank(Local::group(3, Duration::ZERO), |comm| assert_ne!(comm.rank(), 2));
}

/// Returns rank 0's solution, once all ranks have ended and agree. Messages are delayed at random, and so come out of order.
pub fn solve_on_ranks(layout: &str, text: &str, set: &str, options: &Options, steps: u64) -> Solution {
    let case = format!("on {layout} in {text}\nwith {set}");
    let (layout, mut options): (Layout, _) = (layout.parse().unwrap(), options.clone());
    options.layout = Some(layout);
    let (ranks, text, set) = (Local::group(layout.size(), Duration::from_micros(50)), text.to_owned(), set.to_owned());
    let mut solutions = on_each_rank(ranks, move |comm| solve_on(comm, &text, &set, &options, steps));
    // The rest of a clock has each rank's own maxima.
    let shared = |Solution { clock, stencil, method, statistics, warnings, .. }: &Solution| {
        let counts = [clock.steps, clock.steps_rejected, clock.steps_implicit];
        (
            counts,
            [clock.time, clock.last_step],
            clock.is_steady,
            *stencil,
            *method,
            statistics.clone(),
            warnings.clone(),
        )
    };
    for (rank, own) in solutions.iter().enumerate().skip(1) {
        assert_eq!(shared(own), shared(&solutions[0]), "rank {rank} differs from rank 0 {case}");
        assert!(own.fields == solutions[0].fields, "the fields of rank {rank} differ from those of rank 0 {case}");
    }
    solutions.swap_remove(0)
}

/// The largest difference, or infinity if there is a NaN.
pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter()
        .zip(b)
        .map(|(a, b)| (a - b).abs())
        .fold(0.0, |most, gap| if gap.is_nan() { f64::INFINITY } else { most.max(gap) })
}

/// The order that the errors on `cells` and on twice as many show.
pub fn observed_order(text: &str, set: &str, cells: usize, dimension: usize) -> f64 {
    let [coarse, fine] =
        [cells, 2 * cells].map(|cells| solve(text, &format!("{set}; grid.cells={:?}", vec![cells; dimension])).error());
    (coarse / fine).log2()
}

/// A shipped file and overrides for each feature, small enough to run on many layouts. Fronts
/// cross the edges between blocks. The WENO filter amplifies rounding from CFL 1 on, so it stays below.
pub const FEATURES: [(&str, &str); 13] = [
    ("advection", "grid.cells=[53,37]; field.u.flux=['-u','0.6*u']; time.cfl=20; time.order=3"),
    ("diffusion", "grid.cells=[37,41]; time.order=2"),
    ("hamilton-jacobi", "grid.cells=[47,31]; time.order=2; time.end=5"),
    ("rotation", "grid.cells=[40,44]; time.cfl=4"),
    ("burgers", "grid.cells=[61]; time.cfl=0.5"),
    ("barenblatt", "grid.cells=[64]"),
    ("buckley-leverett", "grid.cells=[33,35]"),
    ("level-set", "grid.cells=[34,36]"),
    ("gray-scott", "grid.cells=[36,32]"),
    ("heated-plate", "grid.cells=[41,35]; time.order=3; field.u.flux=['u','-u/2']; field.u.boundary.y={neumann='x*t'}"),
    ("drum", "grid.cells=[35,33]; time.cfl=6"),
    ("drum", "grid.cells=[35,33]; time.order=1; field.u.boundary.x_upper={neumann='sin(t)'}"),
    ("advection-diffusion-3d", "grid.cells=[25,13,19]; time.order=2; field.u.boundary.z={dirichlet='t*sin(x)'}"),
];

/// The same for the controlled scheme's explicit integrator.
pub const CONTROLLED_FEATURES: [(&str, &str); 10] = [
    ("sod", "grid.cells=[67]"),
    ("kdv", "grid.cells=[90]; field.u.source=sin(9*t)/(9 + x^2)"),
    ("dam-break", "grid.cells=[37,42]; time.end=60; output.every="),
    ("kelvin-helmholtz", "grid.cells=[35,41]"),
    ("keller-segel", "grid.cells=[33,38]; field.c.boundary.x=[{dirichlet='u*t', where='y < 9'}, {neumann='1 - c'}]"),
    ("seismic", "grid.cells=[45,35]; constants.source_width=60; field.p.initial=exp(-((x - 99)^2 + (y + 900)^2)/1e4)"),
    (
        "drum",
        "grid.cells=[35,42]; time.tolerance=1e-4; field.u.wave_speed=if(x < y, 1, 2); field.u.source=exp(-9*x*y)*sin(t); \
         field.u.boundary={x={dirichlet='y*t^2'}, y_lower={dirichlet=0}, y_upper={neumann='x*t'}}",
    ),
    ("level-set", "grid.cells=[34,36]; time.tolerance=1e-3; time.end=3; field.phi.speed="),
    (
        "heated-plate",
        "grid.cells=[41,35]; field.u.initial=normal(); field.u.rate=u_xy - laplace(laplace(u))/999; time.tolerance=1e-3; \
         method.integrator=explicit",
    ),
    (
        "advection-diffusion-3d",
        "grid.cells=[25,13,19]; time.tolerance=1e-4; time.end=9; field.u.rate=u_xz/99; field.u.boundary.z={flux='t*u'}; \
         method.integrator=explicit",
    ),
];

/// The same for its implicit integrator, which each of them reaches within 40 steps.
pub const IMPLICIT_FEATURES: [(&str, &str); 9] = [
    ("layered-wall", "grid.cells=[83]; time.tolerance=1e-2"),
    ("kuramoto-sivashinsky", "grid.cells=[211]"),
    ("barenblatt", "grid.cells=[197]; time.tolerance=1e-3"),
    ("cahn-hilliard", "grid.cells=[47,41]; constants.width=0.04; time.tolerance=1e-2"),
    ("fokker-planck", "grid.cells=[43,37]; time.end=9; method.integrator=implicit"),
    ("heston", "grid.cells=[53,41]; time.end=9; time.tolerance=1e-5"),
    ("heated-plate", "grid.cells=[41,38]; time.tolerance=1e-4; field.u.rate=div((x + u^2)*grad(u))"),
    (
        "keller-segel",
        "grid.cells=[37,38]; field.c.boundary.x=[{dirichlet='u*t', where='y < 9'}, {neumann='1 - c'}]; \
         field.u.source=c - u; time.tolerance=1e-5; method.integrator=implicit",
    ),
    (
        "advection-diffusion-3d",
        "grid.cells=[29,13,19]; time.tolerance=1e-4; time.end=9; field.u.rate=u_xz/99; field.u.boundary.z={flux='t*u'}; \
         method.integrator=implicit",
    ),
];

/// The overrides that turn `sod` into Woodward and Colella's blast waves, with this wall for the density and the energy.
pub fn blast_waves(scalar_wall: &str) -> String {
    let walls = format!(
        "field.rho.boundary.x={scalar_wall}; field.E.boundary.x={scalar_wall}; field.m.boundary.x={{dirichlet=0}}"
    );
    let start = "field.rho.initial=1; field.E.initial=if(x < 0.099, 1000, if(x < 0.899, 0.01, 100))/(gamma - 1)";
    format!("time.end=0.038; {walls}; {start}")
}
