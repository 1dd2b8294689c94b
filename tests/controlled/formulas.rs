//! Seeded random formulas and walls: each is refused with its key, or its rate agrees with a plain evaluation here.
//!
//! `CONVOLT_FUZZ_CASES` raises the number of cases, for a long run.

use std::f64::consts::TAU;
use std::rc::Rc;

use convolt_io::{Error, ProblemFile, Run, Start};
use convolt_solver::{Isa, Local, Options, Schedule};
use fastrand::Rng;

use crate::support::solve::seeds;

/// So short that one step's change, over this, is the rate. Rounding leaves that good to about 1e-5.
const STEP: f64 = 1e-11;

/// The first field at the start and its rate, in C order, unless the problem is refused.
fn rate(text: &str, random: &mut Rng) -> Option<[Vec<f64>; 2]> {
    let mut options = Options::default();
    options.schedule = *random.choice(&[Schedule::Fused, Schedule::Staged]).unwrap();
    (options.isa, options.tile) = (random.choice(Isa::available()).unwrap(), Some([0; 3].map(|_| random.usize(4..40))));
    let integrator = random.choice(["explicit", "implicit"]).unwrap();
    let text = format!("time = {{ end = {STEP:e}, dt = {STEP:e} }}\nmethod.integrator = '{integrator}'\n{text}");
    let started =
        ProblemFile::parse("p", &text, &[]).and_then(|file| Run::new(file, options, &Local::alone(), Start::Fresh));
    let mut run = match started {
        Ok(run) => run,
        Err(Error::Input(message))
            if message.contains(": field.") && message.contains('^') && message.contains("; ") =>
        {
            return None;
        }
        Err(error) => panic!("{error}\n{text}"),
    };
    let before = run.solver().values(0);
    match run.advance(1, |_| false) {
        // Nonlinear fourth derivatives of a jump at a wall can be too stiff even for this step.
        Err(Error::Running(message)) if message.contains("the given step may be unstable") => return None,
        outcome => drop(outcome.unwrap_or_else(|error| panic!("{error}\n{text}"))),
    }
    assert!(
        run.solver().stencil().is_some() && run.solver().clock().steps_implicit == u64::from(integrator == "implicit")
    );
    let rate = run.solver().values(0).iter().zip(&before).map(|(after, before)| (after - before) / STEP).collect();
    Some([before, rate])
}

/// A formula as text, and as a function of position once the fields are put in.
#[derive(Clone)]
struct Formula {
    text: String,
    value: Rc<dyn Fn([f64; 3]) -> f64>,
}

fn formula(text: impl Into<String>, value: impl Fn([f64; 3]) -> f64 + 'static) -> Formula {
    Formula { text: text.into(), value: Rc::new(value) }
}

impl Formula {
    /// By a difference of fourth order over a distance that has nothing to do with the grid.
    fn slope(&self, axis: usize, text: String) -> Formula {
        let value = self.value.clone();
        formula(text, move |point| {
            let at =
                |distance: f64| value(std::array::from_fn(|own| point[own] + if own == axis { distance } else { 0.0 }));
            (8.0 * (at(0.01) - at(-0.01)) - (at(0.02) - at(-0.02))) / 0.12
        })
    }

    fn sum(text: String, parts: Vec<Formula>) -> Formula {
        formula(text, move |point| parts.iter().map(|part| (part.value)(point)).sum())
    }

    fn times(&self, other: &Formula) -> Formula {
        let (a, b) = (self.value.clone(), other.value.clone());
        formula(format!("({})*({})", self.text, other.text), move |point| a(point) * b(point))
    }
}

struct Drawer<'a> {
    random: &'a mut Rng,
    dimension: usize,
}

const AXES: [&str; 3] = ["x", "y", "z"];

impl Drawer<'_> {
    /// Now and then one that the grid lacks.
    fn axis(&mut self) -> usize {
        if self.random.u8(..) == 0 { 2 } else { self.random.usize(..self.dimension) }
    }

    fn field(&mut self) -> Formula {
        match self.random.bool() {
            true => formula("u", |[x, y, z]| 1.0 + (x + 0.4).sin() * (y - z).cos() / 2.0),
            false => formula("v", |[x, y, z]| (x - y + z + 1.0).cos() / 2.0),
        }
    }

    fn number(&mut self, depth: usize) -> Formula {
        let (axis, axes) = (self.axis(), 0..self.dimension);
        let kind = if depth == 0 { self.random.u8(..4) } else { self.random.u8(3..14) };
        let mut inner = || self.number(depth - 1);
        match kind {
            0 => formula(format!("(2 + sin({}))/3", AXES[axis]), move |point| (2.0 + point[axis].sin()) / 3.0),
            1 | 2 => self.field(),
            3 => {
                let (field, suffix) = (self.field(), Vec::from_iter((0..self.random.usize(1..4)).map(|_| self.axis())));
                let text = format!("{}_{}", field.text, String::from_iter(suffix.iter().map(|&axis| AXES[axis])));
                suffix.into_iter().fold(field, |inner, axis| inner.slope(axis, text.clone()))
            }
            4 | 5 => inner().times(&inner()),
            6 | 7 => {
                let (a, b) = (inner(), inner().times(&formula("-0.7", |_| -0.7)));
                Formula::sum(format!("{} + {}", a.text, b.text), vec![a, b])
            }
            8 => {
                let Formula { text, value } = inner();
                formula(format!("sin(({text})/2)"), move |point| (value(point) / 2.0).sin())
            }
            9 => {
                let operand = inner();
                operand.slope(axis, format!("diff({}, {})", operand.text, AXES[axis]))
            }
            10 => {
                let operand = inner();
                let parts = axes.map(|axis| operand.slope(axis, String::new()).slope(axis, String::new()));
                Formula::sum(format!("laplace({})", operand.text), parts.collect())
            }
            11 => {
                let components = Vec::from_iter(axes.map(|_| inner()));
                let text = format!("div([{}])", Vec::from_iter(components.iter().map(|own| &own.text[..])).join(", "));
                Formula::sum(
                    text,
                    components.iter().enumerate().map(|(axis, own)| own.slope(axis, String::new())).collect(),
                )
            }
            12 => {
                let (k, operand) = (inner(), inner());
                let parts = axes.map(|axis| k.times(&operand.slope(axis, String::new())).slope(axis, String::new()));
                Formula::sum(format!("div(({})*grad({}))", k.text, operand.text), parts.collect())
            }
            _ => {
                let (a, b) = (inner(), inner());
                let parts = axes.map(|axis| a.slope(axis, String::new()).times(&b.slope(axis, String::new())));
                Formula::sum(format!("dot(grad({}), grad({}))", a.text, b.text), parts.collect())
            }
        }
    }

    fn wall(&mut self) -> String {
        let data = self.random.choice(["0", "1 + t", "x*v", "sin(u)"]).unwrap();
        match self.random.u8(..12) {
            0 => "'outflow'".into(),
            1 => format!("[{{ dirichlet = 1, where = '{} < 2' }}, {{ neumann = '{data}' }}]", AXES[self.axis()]),
            2..4 => format!("{{ flux = '{data}' }}"),
            4..7 => format!("{{ dirichlet = '{}' }}", if data == "sin(u)" { "t" } else { "0" }),
            _ => format!("{{ neumann = '{data}' }}"),
        }
    }
}

/// Away from the walls, whose data need not fit the fields.
#[test]
fn a_random_rate_is_refused_or_agrees_with_the_continuous_one() {
    let mut outcomes = [0, 0];
    for mut random in seeds() {
        let (dimension, order) = (*random.choice(&[1, 1, 2, 2, 2, 3]).unwrap(), *random.choice(&[2, 4, 4]).unwrap());
        let (cells, has_walls) = ([160, 96, 36][dimension - 1], random.bool());
        let mut drawer = Drawer { random: &mut random, dimension };
        let (drawn, [y, z]) =
            (drawer.number(3 - dimension / 3), [1, 2].map(|axis| if axis < dimension { AXES[axis] } else { "0" }));
        let mut walls = || {
            let ends = AXES[..dimension]
                .iter()
                .flat_map(|axis| ["lower", "upper"].map(|side| format!("boundary.{axis}_{side}")));
            String::from_iter(ends.filter(|_| has_walls).map(|key| format!("{key} = {}\n", drawer.wall())))
        };
        let text = format!(
            "grid = {{ cells = {:?}, upper = '2*pi' }}\nmethod.stencil = {order}\n\
             [field.u]\ninitial = '1 + sin(x + 0.4)*cos({y} - {z})/2'\nrate = '{}'\n{}\
             [field.v]\ninitial = 'cos(x - {y} + {z} + 1)/2'\n{}",
            vec![cells; dimension],
            drawn.text,
            walls(),
            walls(),
        );
        let found = rate(&text, &mut random);
        outcomes[usize::from(found.is_some())] += 1;
        let Some([_, found]) = found else { continue };
        let (spacing, points) = (TAU / cells as f64, cells + usize::from(has_walls));
        let sample = |_| {
            let index = [0, 1, 2].map(|axis| match axis < dimension {
                true if has_walls => random.usize(14..cells - 13),
                true => random.usize(..cells),
                false => 0,
            });
            let offset = index[..dimension].iter().fold(0, |offset, index| offset * points + index);
            (found[offset], (drawn.value)(index.map(|index| index as f64 * spacing)))
        };
        let samples = Vec::from_iter((0..12).map(sample));
        // Products make waves about three times as short as the fields'. Rounding in one tiny step gives the rest.
        let scale = samples.iter().fold(1.0, |scale: f64, (_, expected)| scale.max(expected.abs()));
        let bound = scale * ((3.0 * spacing).powi(order) / 2.0 + 1e-4);
        assert!(
            samples.iter().all(|(found, expected)| (found - expected).abs() < bound),
            "{samples:?}, {bound:e}\n{text}"
        );
    }
    assert!(outcomes[0] > 20 && outcomes[1] > outcomes[0], "{outcomes:?}");
}

/// Every point, against finite volumes of second order with half a cell at each wall.
#[test]
fn random_walls_agree_with_plain_finite_volumes() {
    #[derive(Clone, Copy, PartialEq)]
    enum Kind {
        Dirichlet,
        Neumann,
        Flux,
    }
    const KINDS: [(Kind, &str); 3] = [(Kind::Dirichlet, "dirichlet"), (Kind::Neumann, "neumann"), (Kind::Flux, "flux")];
    for mut random in seeds() {
        let cells = [random.usize(3..20), random.usize(3..20)];
        let [a, b, c, cut] = [0; 4].map(|_| f64::from(random.u8(1..10)) / 10.0 + 0.013);
        let spacing = [1.0 / cells[0] as f64, 2.0 / cells[1] as f64];
        // The share of a point's cell, or of an edge, that lies below the cut.
        let below = |centre: f64, axis: usize| {
            let [from, to] = [-0.5, 0.5].map(|half| (centre + half * spacing[axis]).clamp(0.0, 1.0 + axis as f64));
            ((cut - from) / (to - from)).clamp(0.0, 1.0)
        };
        // The two materials are in series along x, and side by side along y.
        let conductivity = |[x, _]: [f64; 2], axis: usize, u: f64| {
            let share = below(x, 0);
            let mean = if axis == 0 { 1.0 / (share / a + (1.0 - share) / b) } else { share * a + (1.0 - share) * b };
            mean * (1.0 + c * u * u)
        };
        // Per axis and side: the kind below a face along the wall, and above it.
        let cuts = spacing.map(|spacing| ((cut / spacing).floor() + 0.5) * spacing);
        let walls = [0; 2].map(|_| [0; 2].map(|_| [0; 2].map(|_| random.choice(KINDS).unwrap())));
        let mut text = format!(
            "grid = {{ cells = {cells:?}, upper = [1, 2] }}\nmethod.stencil = 2\n[field.u]\ninitial = 'random({})'\n\
             rate = 'div(if(x < {cut}, {a}, {b})*(1 + {c}*u^2)*grad(u)) - u*x'\n",
            random.u16(..)
        );
        for (axis, side) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            let [below, above] = walls[axis][side].map(|(kind, key)| {
                format!("{key} = '{}'", if kind == Kind::Dirichlet { "x - y" } else { "x + y - 2*u" })
            });
            let key = format!("boundary.{}_{}", AXES[axis], ["lower", "upper"][side]);
            text +=
                &format!("{key} = [{{ {below}, where = '{} < {}' }}, {{ {above} }}]\n", AXES[1 - axis], cuts[1 - axis]);
        }
        let [u, found] = rate(&text, &mut random).unwrap();

        for offset in 0..u.len() {
            let index = [offset / (cells[1] + 1), offset % (cells[1] + 1)];
            let (point, own) = ([0, 1].map(|axis| index[axis] as f64 * spacing[axis]), u[offset]);
            let (mut expected, mut is_imposed) = (-own * point[0], false);
            for (axis, side) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                let outward = if index[axis] == side * cells[axis] {
                    let (kind, data) = (
                        walls[axis][side][usize::from(point[1 - axis] > cuts[1 - axis])].0,
                        point[0] + point[1] - 2.0 * own,
                    );
                    is_imposed |= kind == Kind::Dirichlet;
                    let on_wall = if point[0] < cut { a } else { b } * (1.0 + c * own * own);
                    if kind == Kind::Flux { data } else { -on_wall * data }
                } else {
                    let (stride, mut face) = ([cells[1] + 1, 1][axis], point);
                    let other = u[if side == 1 { offset + stride } else { offset - stride }];
                    face[axis] += (side as f64 - 0.5) * spacing[axis];
                    -conductivity(face, axis, (own + other) / 2.0) * (other - own) / spacing[axis]
                };
                expected -= outward / (spacing[axis] * if index[axis] % cells[axis] == 0 { 0.5 } else { 1.0 });
            }
            let gap = if is_imposed {
                found[offset].abs() + (own - point[0] + point[1]).abs()
            } else {
                (found[offset] - expected).abs()
            };
            assert!(gap < 1e-5 / (spacing[0] * spacing[0]).min(spacing[1] * spacing[1]), "{index:?}: {gap:e}\n{text}");
        }
    }
}
