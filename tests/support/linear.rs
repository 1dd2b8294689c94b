//! Linear problems drawn at random, each with its exact solution.
//!
//! Each is made on the unit box for a unit of time, and then written out in units that are drawn as well.

use std::f64::consts::{PI, TAU};

use fastrand::Rng;

/// A function of one coordinate, from 0 to 1.
type Profile = Box<dyn Fn(f64) -> f64>;

pub struct Linear {
    pub text: String,
    /// The first field at the end, in C order.
    pub exact: Vec<f64>,
    /// Its range over the start and the end.
    pub range: f64,
    /// Whether it still has a jump at the end, where any scheme is wrong by half of that.
    pub has_jump: bool,
    pub family: &'static str,
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn log_uniform(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low * (high / low).powf(rng.f64())
}

#[derive(Clone, Copy, PartialEq)]
enum Walls {
    Periodic,
    /// Whether each end has Dirichlet data, and not Neumann data.
    Held([bool; 2]),
}

impl Walls {
    fn draw(rng: &mut Rng) -> Walls {
        if rng.usize(..4) == 0 { Walls::Periodic } else { Walls::Held([rng.bool(), rng.bool()]) }
    }

    /// The wavenumbers and the phases of the modes cos(kx − phase) that meet zero data.
    fn modes(self) -> impl Iterator<Item = (f64, f64)> {
        (0..400).map(move |n| match self {
            Walls::Periodic => (TAU * f64::from(n / 2), PI / 2.0 * f64::from(n % 2)),
            Walls::Held([lower, upper]) => {
                (PI * (f64::from(n) + if lower == upper { 0.0 } else { 0.5 }), if lower { PI / 2.0 } else { 0.0 })
            }
        })
    }

    fn text(self, axis: &str, lower_value: f64) -> String {
        let Walls::Held(held) = self else { return String::new() };
        let end = |(side, value, is_held): (&str, f64, bool)| match is_held {
            true => format!("boundary.{axis}_{side} = {{ dirichlet = 'level + size*{value}' }}\n"),
            false => format!("boundary.{axis}_{side} = {{ neumann = 0 }}\n"),
        };
        [("lower", lower_value, held[0]), ("upper", 0.0, held[1])].map(end).concat()
    }

    /// The series of a profile, with each mode multiplied by the `gain` for its wavenumber.
    fn evolved(self, profile: &dyn Fn(f64) -> f64, gain: impl Fn(f64) -> f64) -> Profile {
        const SAMPLES: usize = 4800;
        let samples = Vec::from_iter((0..SAMPLES).map(|i| (i as f64 + 0.5) / SAMPLES as f64).map(|x| (x, profile(x))));
        let term = |(k, phase): (f64, f64)| {
            let mean = samples.iter().map(|(x, value)| value * (k * x - phase).cos()).sum::<f64>() / SAMPLES as f64;
            (k, phase, mean * if k == 0.0 { 1.0 } else { 2.0 } * gain(k))
        };
        let terms = Vec::from_iter(self.modes().filter(|&(k, _)| gain(k).abs() > 1e-7).map(term));
        Box::new(move |x| terms.iter().map(|(k, phase, size)| size * (k * x - phase).cos()).sum())
    }
}

/// Data of size 1, as a formula of the coordinate `name` and as a function.
struct Shape {
    formula: String,
    profile: Profile,
    is_rough: bool,
}

impl Shape {
    fn draw(rng: &mut Rng, name: &str, walls: Walls, cells: usize, may_be_rough: bool) -> Shape {
        let (formula, profile, is_rough): (String, Profile, bool) = match rng.usize(..if may_be_rough { 5 } else { 2 })
        {
            0 => {
                let (k, phase) = walls.modes().nth(rng.usize(2..6)).unwrap();
                (format!("cos({k}*{name} - {phase})"), Box::new(move |x| (k * x - phase).cos()), false)
            }
            1 => {
                let width = log_uniform(rng, 0.05, 0.15);
                let hill = move |x: f64| (-((x - 0.5) / width).powi(2)).exp();
                (format!("exp(-(({name} - 0.5)/{width})^2)"), Box::new(hill), false)
            }
            2 if walls != Walls::Periodic => ("1".into(), Box::new(|_| 1.0), true),
            _ => {
                // Between two points, so that the grid's data and the formula have the same jumps.
                let [from, to] =
                    [0.1, 0.55].map(|least| (((least + 0.3 * rng.f64()) * cells as f64).floor() + 0.5) / cells as f64);
                (format!("({name} > {from})*({name} < {to})"), Box::new(move |x| f64::from(from < x && x < to)), true)
            }
        };
        Shape { formula, profile, is_rough }
    }
}

/// A problem in the names X, Y and T, with the units `speed`, `spread` and `rate` for its coefficients.
struct Draft {
    family: &'static str,
    /// Of u, from 0 to 1.
    initial: String,
    /// The rest of its table, and any other field's.
    terms: String,
    /// The solution at the start and at the end is the product of a profile per axis.
    profiles: Vec<[Profile; 2]>,
    has_jump: bool,
    is_periodic: Vec<bool>,
}

/// Diffusion between any walls, or drift and diffusion on a ring, with a decay or a growth.
fn transport(rng: &mut Rng, cells: usize, dimension: usize) -> Draft {
    let (is_carried, growth) = (rng.bool(), pick(rng, &[0.0, 0.0, 0.0, -2.0, -0.5, 1.5]));
    let diffusivity =
        if is_carried && rng.bool() { 0.0 } else { log_uniform(rng, 1e-3, if is_carried { 0.03 } else { 0.3 }) };
    let (mut initial, mut profiles, mut is_periodic, mut has_jump) = (Vec::new(), Vec::new(), Vec::new(), false);
    let (mut terms, mut velocities) = (String::new(), Vec::new());
    for (axis, name) in [("x", "X"), ("y", "Y")].into_iter().take(dimension) {
        let walls = if is_carried { Walls::Periodic } else { Walls::draw(rng) };
        let velocity = if is_carried { log_uniform(rng, 0.1, 1.5) * pick(rng, &[1.0, -1.0]) } else { 0.0 };
        let Shape { formula, profile, is_rough } = Shape::draw(rng, name, walls, cells, true);
        let start: std::rc::Rc<dyn Fn(f64) -> f64> = profile.into();
        let (gain, early) = ((growth / dimension as f64).exp(), start.clone());
        let spread: Profile = match diffusivity {
            0.0 => Box::new(move |x| start(x)),
            _ => walls.evolved(&*start, |k| (-diffusivity * k * k).exp()),
        };
        let moved = move |x: f64| gain * spread(if is_carried { (x - velocity).rem_euclid(1.0) } else { x });
        profiles.push([Box::new(move |x| early(x)) as Profile, Box::new(moved)]);
        has_jump |= is_rough && diffusivity == 0.0;
        terms += &walls.text(axis, 0.0);
        initial.push(formula);
        velocities.push(velocity);
        is_periodic.push(walls == Walls::Periodic);
    }
    let gradients =
        velocities.iter().zip(["u_x", "u_y"]).map(|(velocity, gradient)| format!("{velocity}*speed*{gradient}"));
    terms += &match (is_carried, rng.usize(..3)) {
        (true, 0) => format!("hamiltonian = '{}'\n", Vec::from_iter(gradients).join(" + ")),
        (true, _) => format!("flux = {:?}\n", Vec::from_iter(velocities.iter().map(|own| format!("{own}*speed*u")))),
        // A drift that is too slow to matter must not set the step.
        (false, 0) => format!("flux = {:?}\n", vec!["1e-7*speed*u"; dimension]),
        (false, _) => String::new(),
    };
    terms += &format!("diffusion = '{diffusivity}*spread*u'\nsource = '{growth}*rate*(u - level)'\n");
    let family = if is_carried { "drift" } else { "diffusion" };
    Draft { family, initial: initial.join("*"), terms, profiles, has_jump, is_periodic }
}

fn along_x(family: &'static str, initial: &str, terms: String, profiles: [Profile; 2], walls: Walls) -> Draft {
    let is_periodic = vec![walls == Walls::Periodic];
    Draft { family, initial: initial.into(), terms, profiles: vec![profiles], has_jump: false, is_periodic }
}

/// A cold rod, with one end put at 1.
fn rod(rng: &mut Rng) -> Draft {
    let (is_far_end_held, diffusivity) = (rng.bool(), log_uniform(rng, 3e-3, 1.0));
    let (walls, steady) = (Walls::Held([true, is_far_end_held]), move |x: f64| 1.0 - x * f64::from(is_far_end_held));
    let lack = walls.evolved(&steady, |k| (-diffusivity * k * k).exp());
    let terms = format!("diffusion = '{diffusivity}*spread*u'\n{}", walls.text("x", 1.0));
    along_x("rod", "0", terms, [Box::new(|_| 0.0), Box::new(move |x| steady(x) - lack(x))], walls)
}

/// A sine that comes in at one end and leaves by the other.
fn channel(rng: &mut Rng) -> Draft {
    let (velocity, frequency) = (log_uniform(rng, 0.5, 3.0), log_uniform(rng, 2.0, 30.0));
    let terms = format!(
        "flux = '{velocity}*speed*u'\nboundary.x_upper = 'outflow'\n\
         boundary.x_lower = {{ dirichlet = 'level + size*sin({frequency}*T)' }}"
    );
    let wave = move |x: f64| (frequency * (1.0 - x / velocity).max(0.0)).sin();
    along_x("channel", "0", terms, [Box::new(|_| 0.0), Box::new(wave)], Walls::Held([true, false]))
}

/// Diffusion from rest under a source, which may swing in time.
fn heater(rng: &mut Rng, cells: usize) -> Draft {
    let (walls, diffusivity) = (Walls::Held([true, rng.bool()]), log_uniform(rng, 3e-3, 1.0));
    let (shape, frequency) = (Shape::draw(rng, "X", walls, cells, true), pick(rng, &[0.0_f64, 0.0, 1.5, 8.0, 33.0]));
    let response = |k: f64| {
        let decay = diffusivity * k * k;
        (decay * (frequency.cos() - (-decay).exp()) + frequency * frequency.sin())
            / (decay * decay + frequency * frequency)
    };
    let terms = format!(
        "diffusion = '{diffusivity}*spread*u'\nsource = 'size*rate*cos({frequency}*T)*{}'\n{}",
        shape.formula,
        walls.text("x", 0.0)
    );
    let end = walls.evolved(&shape.profile, |k| if k == 0.0 { 0.0 } else { response(k) });
    along_x("heater", "0", terms, [Box::new(|_| 0.0), end], walls)
}

/// A string, or sound as a system of two fields.
fn wave(rng: &mut Rng, cells: usize, is_system: bool) -> Draft {
    let (walls, velocity) = (if is_system { Walls::Periodic } else { Walls::draw(rng) }, log_uniform(rng, 0.1, 1.5));
    let shape = Shape::draw(rng, "X", walls, cells, false);
    let end = walls.evolved(&shape.profile, |k| (velocity * k).cos());
    let bound = format!("speed = '{velocity}*speed'");
    let terms = match is_system {
        true => format!("flux = 'v'\n{bound}\n[field.v]\ninitial = 0\nflux = '({velocity}*speed)^2*u'\n{bound}"),
        false => format!("wave_{bound}\n{}", walls.text("x", 0.0)),
    };
    along_x(if is_system { "sound" } else { "string" }, &shape.formula, terms, [shape.profile, end], walls)
}

impl Linear {
    pub fn draw(rng: &mut Rng) -> Linear {
        let kind = rng.usize(..12);
        let cells = pick(rng, if kind < 2 { &[32, 48, 64] } else { &[50, 100, 200, 400] });
        let draft = match kind {
            0..7 => transport(rng, cells, 1 + usize::from(kind < 2)),
            7 => rod(rng),
            8 => channel(rng),
            9 => heater(rng, cells),
            _ => wave(rng, cells, kind == 10),
        };
        let [length, time, size] =
            [(1e-6, 1e3), (1e-6, 1e6), (1e-9, 1e6)].map(|(low, high)| log_uniform(rng, low, high));
        let (level, dimension, is_wave) = (size * pick(rng, &[0.0, 0.0, 300.0]), draft.profiles.len(), kind == 11);
        let rule = match rng.usize(..5) {
            0 => String::new(),
            1 | 2 => format!("cfl = {}", pick(rng, &[0.25, 0.5, 1.0, 2.0])),
            _ => format!("dt = {:e}", time / log_uniform(rng, 20.0, 2000.0)),
        };
        let text = format!(
            "[constants]\nlevel = {level:e}\nsize = {size:e}\nspeed = {:e}\nspread = {:e}\nrate = {:e}\n\
             [define]\nX = 'x/{length:e}'\n{}T = 't*rate'\n\
             [grid]\ncells = {:?}\nupper = {length:e}\n[time]\nend = {time:e}\norder = {}\n{rule}\n\
             [method]\nquadrature = '{}'\n[field.u]\ninitial = 'level + size*{}'\n{}",
            length / time,
            length * length / time,
            1.0 / time,
            if dimension > 1 { format!("Y = 'y/{length:e}'\n") } else { String::new() },
            vec![cells; dimension],
            rng.usize(1..=if is_wave { 2 } else { 3 }),
            if !is_wave && rng.usize(..4) == 0 { "weno" } else { "linear" },
            draft.initial,
            draft.terms
        );
        let [start, exact] = [0, 1].map(|when| {
            let product =
                draft.profiles.iter().zip(&draft.is_periodic).fold(vec![size], |rows, (profiles, is_periodic)| {
                    let line = Vec::from_iter(
                        (0..cells + usize::from(!is_periodic)).map(|i| profiles[when](i as f64 / cells as f64)),
                    );
                    rows.iter().flat_map(|row| line.iter().map(move |value| row * value)).collect()
                });
            Vec::from_iter(product.into_iter().map(|value| level + value))
        });
        let all = || start.iter().chain(&exact).copied();
        let range = all().fold(level, f64::max) - all().fold(level, f64::min);
        Linear { text, exact, range, has_jump: draft.has_jump, family: draft.family }
    }
}
