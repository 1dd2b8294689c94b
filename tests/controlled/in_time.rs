//! Problems on which a step can skip what the equation says, and their neighbours. Each must be right to 1% of its field's
//! range with the default settings. The head of each file in `tests/data/cases` gives its answer.

use std::f64::consts::PI;

use convolt_solver::Options;

use crate::support::solve::{Solution, controlled, data, distance, solve_on_ranks, unit_box};

/// A case, and overrides that stand for a file of its own. Several ranks must agree with one.
#[derive(Clone, Copy)]
struct Case<'a>(&'a str, &'a str);

impl Case<'_> {
    fn text(self) -> String {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/cases");
        data(&format!("cases/{}.toml", self.0)).replace("table = \"", &format!("table = \"{folder}/"))
    }

    fn solve(self) -> Solution {
        controlled(&self.text(), self.1)
    }

    fn on_ranks(self, layout: &str) -> Solution {
        solve_on_ranks(layout, &self.text(), self.1, &Options::default(), u64::MAX)
    }
}

/// Declares a test of `$check` for each row.
macro_rules! neighbours {
    ($check:ident { $($test:ident: $($argument:expr),+;)+ }) => {$(
        #[test]
        fn $test() {
            $check($($argument),+);
        }
    )+};
}

/// All of a field must be within 1% of a `range` of one value.
#[track_caller]
fn assert_level(solution: &Solution, field: usize, expected: f64, range: f64) {
    let own = solution.statistics[field];
    assert!((own.min - expected).abs().max((own.max - expected).abs()) <= 0.01 * range, "{expected}: {solution:?}");
}

#[track_caller]
fn assert_exact(solution: &Solution, range: f64) {
    assert!(solution.error() <= 0.01 * range, "{solution:?}");
}

// The error's scale is too large.

fn check_seasons(depth: f64, end: &str, set: &str) {
    let set = format!("field.u.rate=0.01*laplace(u) - {depth}*sin(t)*u; time.end={end}; {set}");
    assert_level(&Case("seasons", &set).solve(), 0, 1.0, 1.0);
}

#[test]
fn seasons() {
    assert_level(&Case("seasons", "").solve(), 0, 1.0, 1.0);
    assert_level(&Case("seasons", "").on_ranks("3"), 0, 1.0, 1.0);
}

neighbours!(check_seasons {
    a_population_falls_by_43_decades_and_grows_back: 50.0, "2*pi", "";
    a_population_lives_through_three_years: 8.0, "6*pi", "";
    a_population_grows_back_in_two_dimensions: 12.0, "2*pi", "grid.cells=[24,24]";
    a_population_grows_back_under_implicit_steps: 12.0, "2*pi", "method.integrator=implicit";
});

#[test]
fn a_population_grows_back_beside_a_refuge_that_keeps_the_range() {
    let solution = Case("seasons", "field.u.rate=-15*sin(t)*(x > 0.5)*u").solve();
    assert_level(&solution, 0, 1.0, 1.0);
    assert!(solution.was_held_back_by("growth"), "{solution:?}");
}

#[test]
fn a_population_that_falls_below_the_least_value_draws_a_warning() {
    let solution = Case("seasons", "field.u.rate=-200*sin(t)*u").solve();
    assert!(solution.warnings.iter().any(|warning| warning.contains("logarithm")), "{solution:?}");
}

/// The integral of the periodic solution, by its sine series.
fn check_hot_start(height: f64, offset: f64, end: f64, cells: &str, layout: &str) {
    let walls = format!("x_lower={{dirichlet='{offset} + sin(t)'}}, x_upper={{dirichlet={offset:?}}}");
    let set = format!(
        "field.u.initial={offset} + {height}*(abs(x - 0.5) < 0.02); field.u.boundary={{{walls}}}; time.end={end}; \
         grid.cells={cells}; field.u.rate=laplace(u)"
    );
    let decays = (1..2000).step_by(2).map(|n| (f64::from(n) * PI).powi(2));
    let lag: f64 = decays.map(|decay| 4.0 / decay * (decay * end.cos() + end.sin()) / (decay * decay + 1.0)).sum();
    let solution = Case("hot-start", &set).on_ranks(layout);
    assert!((solution.statistics[0].integral - offset - (end.sin() / 2.0 - lag)).abs() < 1e-3, "{solution:?}");
}

#[test]
fn hot_start() {
    assert!((Case("hot-start", "").solve().statistics[0].integral - 0.4359).abs() < 1e-3);
}

neighbours!(check_hot_start {
    a_pulse_of_1e12_fades: 1e12, 0.0, 14.0, "[50]", "1";
    a_pulse_fades_on_an_offset: 1e6, 300.0, 8.0, "[50]", "1";
    a_pulse_fades_in_two_dimensions_on_four_ranks: 1e6, 0.0, 8.0, "[50,16]", "2x2";
});

#[test]
fn a_mode_that_decays_by_ten_decades_keeps_its_digits() {
    let field =
        "initial = 'sin(pi*x)'\nrate = 'u_xx'\nexact = 'sin(pi*x)*exp(-pi^2*t)'\nboundary.x = { dirichlet = 0 }";
    let solution = controlled(&unit_box(1, field), "grid.cells=[64]; time.tolerance=1e-4; time.end=23/pi^2");
    assert_exact(&solution, (-23.0_f64).exp());
}

// A step is exempt, or can never pass.

fn check_fast_reaction(rate: f64, set: &str, layout: &str) {
    let rates = [("a", "-"), ("b", "-"), ("c", "+")]
        .map(|(name, sign)| format!("field.{name}.rate=1e-9*laplace({name}) {sign} {rate:e}*a*b"));
    let solution = Case("fast-reaction", &format!("{}; {set}", rates.join("; "))).on_ranks(layout);
    [0.5, 0.0, 0.5].into_iter().enumerate().for_each(|(field, level)| assert_level(&solution, field, level, 1e-3));
    solution.assert_steps(600, 0.01);
}

neighbours!(check_fast_reaction {
    fast_reaction: 1e5, "", "1";
    a_reaction_at_the_rate_1e12_runs_for_a_year: 1e12, "time.end=3e7", "1";
    a_fast_reaction_runs_in_two_dimensions_on_two_ranks: 1e3, "grid.cells=[20,12]", "2x1";
});

fn check_absorbing_layer(set: &str, layout: &str) {
    let from_zero = Case("absorbing-layer", set).on_ranks(layout);
    let seeded = Case("absorbing-layer", &format!("{set}; field.f.initial=1e-6; field.g.initial=1e-6")).solve();
    let range = seeded.statistics[0].max - seeded.statistics[0].min;
    assert!(distance(&from_zero.fields[0], &seeded.fields[0]) < 0.01 * range, "{from_zero:?}");
    assert!(from_zero.steps_tried() < 1500 && from_zero.statistics[2].max > 0.0, "{from_zero:?}");
}

neighbours!(check_absorbing_layer {
    absorbing_layer: "", "1";
    an_absorbing_layer_starts_from_zero_on_four_ranks: "grid.cells=[60,60]; time.end=0.6", "2x2";
});

#[test]
fn a_field_leaves_zero_by_a_jump_at_an_unknown_time() {
    let fields = "initial = 0\nrate = 'abs(v - 0.5) < 0.1'\n[field.v]\ninitial = 0\nrate = '1e-3'";
    assert_level(&controlled(&unit_box(1, fields), "time.tolerance=1e-4; time.end=1000"), 0, 200.0, 2.0);
}

/// Hairer and Wanner's values at t = 1e11, from the Test Set for IVP Solvers. Diffusion has levelled the fields by then.
#[test]
fn robertsons_kinetics_run_to_1e11() {
    let solution = controlled(&data("stiff/robertson.toml"), "time.end=1e11");
    for (field, expected) in [2.083340149701255e-8, 8.333360770334713e-14, 0.999999979166505].into_iter().enumerate() {
        assert_level(&solution, field, expected, expected);
    }
    solution.assert_steps(700, 0.7);
    assert!(solution.warnings.is_empty(), "{solution:?}");
}

// The linearization does not hold over the step.

fn check_relaxation(offset: f64, rate: f64, set: &str, layout: &str) {
    let set = format!(
        "define.g={offset} + cos(x - t); field.u.rate=laplace(u) + {rate:e}*(g^3 - u^3) + sin(x - t) + cos(x - t); {set}"
    );
    let solution = Case("stiff-relaxation", &set).on_ranks(layout);
    assert_exact(&solution, 2.0);
    solution.assert_steps(3000, 0.5);
}

neighbours!(check_relaxation {
    stiff_relaxation: 2.5, 1e6, "", "1";
    a_relaxation_loses_its_stiffness_at_zero: 0.0, 1e6, "", "1";
    a_relaxation_touches_zero_at_the_rate_1e9: 1.0, 1e9, "time.end=7", "1";
    a_relaxation_has_an_offset_of_300: 300.0, 1e3, "time.end=20", "1";
    a_relaxation_runs_in_two_dimensions_on_two_ranks: 1.5, 1e4, "grid.cells=[100,8]", "2x1";
});

/// A matrix from before t = 5 holds u still. With the rate 1e12 e^(−5t), u rises as if it had been let go at
/// t = (ln 2e11 + Euler's constant)/5.
#[test]
fn a_reaction_that_fades_away_lets_its_field_go() {
    let solution = controlled(
        &unit_box(1, "initial = 100\nrate = '1e-3*(1 - 1e15*exp(-5*t)*(u - 100))'"),
        "time.tolerance=1e-4; time.end=30",
    );
    assert_level(&solution, 0, 100.0 + 1e-3 * (30.0 - (2e11_f64.ln() + 0.5772157) / 5.0), 0.025);
    solution.assert_steps(200, 0.3);
}

/// The source balances diffusion at first, and then changes slowly. `decay` is the stencil's own.
fn check_slow_source(dimension: usize, diffusivity: f64) {
    let mode = ["sin(2*pi*x)", "sin(2*pi*y)", "sin(2*pi*z)"][..dimension].join("*");
    let field = format!(
        "initial = '{mode}'\nexact = '{mode}*(1 + (t/3)^4/10)'\nrate = '{diffusivity}*laplace(u) + \
         {mode}*({dimension}*(2*sin(pi*dx)/dx)^2*{diffusivity}*(1 + (t/3)^4/10) + 0.4/3*(t/3)^3)'"
    );
    let set = format!("grid.cells={:?}; time.tolerance=1e-4; time.end=3; method.stencil=2", vec![8; dimension]);
    let solution = controlled(&unit_box(dimension, &field), &set);
    assert!(solution.error() < 1e-3 && solution.was_held_back_by("implicit_solve"), "{solution:?}");
}

neighbours!(check_slow_source {
    a_stiff_mode_leaves_its_balance_in_two_dimensions: 2, 3000.0;
    a_stiff_mode_leaves_its_balance_in_three_dimensions: 3, 30.0;
});

/// The mixture has a twentieth in `u`, which alone diffuses.
#[test]
fn a_fast_equilibrium_diffuses_as_one_field_in_long_steps() {
    let fields = "initial = '1 + cos(pi*x)'\nrate = 'u_xx - 1e9*(19*u - v)'\nboundary.x = { flux = 0 }\n\
        exact = '1 + cos(pi*x)*exp(-pi^2*t/20)'\n\
        [field.v]\ninitial = '19*(1 + cos(pi*x))'\nrate = '1e9*(19*u - v)'\nboundary.x = { neumann = 0 }";
    let solution = controlled(&unit_box(1, fields), "grid.cells=[200]; time.tolerance=1e-4; time.end=2");
    assert_exact(&solution, 0.05);
    solution.assert_steps(80, 0.5);
}

// A step passes over a feature that no stage samples.

/// The plate is thin, so it cools as one lump, with the time constant ρcL/h on each side of the band and within it.
fn check_freezing_metal(capacity: &str, width: f64, end: f64, set: &str, layout: &str) {
    let [outside, inside] = [900.0, 900.0 + 3.97e5 / width].map(|capacity| 2700.0 * capacity * 0.01 / 20.0);
    let [top, bottom] = [640.0 + width / 2.0, 640.0 - width / 2.0];
    let frozen = outside * (730.0_f64 / top).ln() + inside * (top / bottom).ln();
    let set = format!("constants.w={width}; define.cp={capacity}; time.end={end}; {set}");
    let solution = Case("freezing-metal", &set).on_ranks(layout);
    assert_level(&solution, 0, 20.0 + bottom * ((frozen - end) / outside).exp(), 100.0);
    // Only a storage takes implicit steps from the start.
    solution.assert_steps(750, 1.0);
}

#[test]
fn freezing_metal() {
    assert_level(&Case("freezing-metal", "").solve(), 0, 561.8, 30.0);
}

neighbours!(check_freezing_metal {
    a_band_is_a_thousandth_of_a_kelvin_wide: "900 + (abs(T - 660) < w/2)*3.97e5/w", 1e-3, 1200.0, "", "1";
    a_band_is_two_nested_choices: "if(T < 660 - w/2, 900, if(T < 660 + w/2, 900 + 3.97e5/w, 900))", 0.5, 2000.0, "", "1";
    a_band_is_two_conditions: "900 + (T > 660 - w/2 and T < 660 + w/2)*3.97e5/w", 2.0, 1100.0, "", "2";
    a_band_is_a_gaussian: "900 + 3.97e5/(w*sqrt(pi))*exp(-((T - 660)/w)^2)", 0.05, 1500.0, "", "1";
    a_band_is_the_slope_of_a_tanh: "900 + 3.97e5/(2*w)*(1 - tanh((T - 660)/w)^2)", 0.1, 1500.0, "", "1";
    a_band_is_a_tent: "900 + 3.97e5/w*max(0, 1 - abs(T - 660)/w)", 0.1, 1500.0, "", "1";
    a_band_is_crossed_in_two_dimensions: "900 + (abs(T - 660) < w/2)*3.97e5/w", 10.0, 1200.0, "grid.cells=[20,6]", "1";
});

/// No storage stands for a capacity that uses another field, so the steps must find the band.
#[test]
fn a_band_lies_where_another_field_puts_it() {
    let set = "define.cp=900 + (abs(T - m) < 1)*3.97e5/2; field.m={initial=660, boundary={x={neumann=0}}}";
    let solution = Case("freezing-metal", set).solve();
    assert_level(&solution, 0, 561.8, 30.0);
    assert!(solution.was_held_back_by("capacity"), "{solution:?}");
}

/// The wall's data are a loss of ∫T, and the source is outside the division.
#[test]
fn a_capacity_divides_a_walls_flux_and_a_source_too() {
    let set = "field.T.boundary.x_lower={flux='10*(T - 20)/(2700*cp)'}; field.T.source=-1000*(T - 20)/cp/2700";
    let solution = Case("freezing-metal", set).solve();
    assert_level(&solution, 0, 561.8, 30.0);
    solution.assert_steps(600, 1.0);
}

/// With no diffusion to speak of, u′ = 1/cosh²(u/w) has the solution t = u/2 + w·sinh(2u/w)/4.
#[test]
fn a_peak_in_a_source_is_no_capacity() {
    let field = "initial = 0\nrate = 'u_xx + 1/cosh(u/0.05)^2'";
    let solution = controlled(&unit_box(1, field), "time.tolerance=1e-4; time.end=0.05 + 0.05*sinh(4)/4");
    assert_level(&solution, 0, 0.1, 0.1);
    assert_eq!(solution.last_method, "ROS34PW2");
}

fn check_freezing_front(set: &str, layout: &str) {
    let solution = Case("freezing-front", set).on_ranks(layout);
    assert_exact(&solution, 1450.0);
    solution.assert_steps(200, 1.0);
    assert_eq!(solution.statistics[0].stored, None, "the file has not asked for a storage");
}

neighbours!(check_freezing_front {
    freezing_front: "", "1";
    a_front_freezes_in_a_narrower_band: "field.T.rate=k*T_xx/(rho*(700 + (abs(T - 1701) < 0.005)*2.7e7)); time.end=80", "1";
    a_front_freezes_in_two_dimensions_on_two_ranks: "grid.cells=[100,4]; time.end=70", "2x1";
});

fn check_biofilm(set: &str, layout: &str) {
    let solution = Case("biofilm", set).on_ranks(layout);
    assert_exact(&solution, 1.0);
    assert!(solution.clock.is_steady != set.contains("time.end") && solution.statistics[0].min > -1e-5, "{solution:?}");
}

neighbours!(check_biofilm {
    biofilm: "", "1";
    a_biofilm_has_a_pole_at_1e_minus_9: "constants.K=1e-9", "1";
    a_biofilm_eats_more_slowly_for_a_day: "constants.uptake=0.1; constants.K=1e-6; time.end=86400", "1";
    a_biofilm_grows_in_two_dimensions_on_two_ranks: "grid.cells=[100,4]", "2x1";
});

/// Second-order kinetics would take any value below zero to −∞.
#[test]
fn a_layer_of_a_second_order_reaction_stays_above_zero() {
    let field =
        "initial = 1\nrate = 'u_xx - 1e12*u^2'\nboundary = { x_lower = { dirichlet = 1 }, x_upper = { flux = 0 } }";
    let solution = controlled(&unit_box(1, field), "time.tolerance=1e-4; time.end=100");
    assert!(solution.statistics[0].min > 0.0 && solution.fields[0][1] < 1e-4, "{solution:?}");
}

fn check_moving_spot(source: &str, integral: f64, set: &str, layout: &str) {
    let solution = Case("moving-spot", &format!("field.u.rate=1e-3*laplace(u) + {source}; {set}")).on_ranks(layout);
    assert!((solution.statistics[0].integral / integral - 1.0).abs() < 0.01, "{solution:?}");
}

neighbours!(check_moving_spot {
    moving_spot: "exp(-((x - (t - 5))/0.02)^2)", 0.02 * PI.sqrt(), "", "1";
    a_spot_crosses_in_a_millionth_of_the_run: "exp(-((x - 100*(t - 7300))/0.02)^2)", 2e-4 * PI.sqrt(), "time.end=1e4", "2";
    a_spot_is_a_strip: "(abs(x - 3*(t - 61)) < 0.02)", 0.04 / 3.0, "time.end=100", "1";
    a_spot_only_heats_a_small_target: "exp(-((x - (t - 50)/40)/0.01)^2 - ((x - 0.6)/0.02)^2)", 8e-3 * PI, "time.end=100", "1";
    a_spot_crosses_a_plate: "exp(-((x - (t - 50))^2 + (y - 0.5)^2)/0.05^2)", 2.5e-3 * PI, "time.end=90; grid.cells=[50,50]", "2x2";
});

#[test]
fn a_pulse_from_a_point_is_not_taken_for_a_shock() {
    let field = "initial = 1\nrate = 'u_xx/1e3 - div([u])/100 + exp(-((t - 70)/0.1)^2)*point(0.61)'";
    let solution = controlled(&unit_box(1, field), "time.tolerance=1e-4; time.end=100; method.integrator=explicit");
    assert!(((solution.statistics[0].integral - 1.0) / (0.1 * PI.sqrt()) - 1.0).abs() < 1e-3, "{solution:?}");
}

#[test]
fn a_given_step_that_passes_over_a_band_draws_a_warning() {
    let fields = "initial = 0\nrate = 'abs(v - 0.51) < 0.001'\n[field.v]\ninitial = 0\nrate = '1'";
    let solution = controlled(&unit_box(1, fields), "time.dt=0.25");
    assert!(solution.warnings[0].contains("step 3 passes over a narrow band"), "{solution:?}");
}

// A switch around the rate keeps each overshoot.

/// The put with the strike 40 and the interest 0.06, by the binomial tree of Cox, Ross and Rubinstein.
pub fn price_of_put(asset: f64, volatility: f64, expiry: f64) -> f64 {
    let (steps, dt) = (2000, expiry / 2000.0);
    let (up, growth) = ((volatility * dt.sqrt()).exp(), (0.06 * dt).exp());
    let chance = (growth - 1.0 / up) / (up - 1.0 / up);
    let payoff = |step: usize, ups: usize| (40.0 - asset * up.powi(2 * ups as i32 - step as i32)).max(0.0);
    let mut values = Vec::from_iter((0..=steps).map(|ups| payoff(steps, ups)));
    for (step, ups) in (0..steps).rev().flat_map(|step| (0..=step).map(move |ups| (step, ups))) {
        values[ups] = payoff(step, ups).max((chance * values[ups + 1] + (1.0 - chance) * values[ups]) / growth);
    }
    values[0]
}

/// The prices at 36, 40 and 44 must be right to a cent.
#[track_caller]
pub fn assert_put(solution: &Solution, cells: usize, volatility: f64, expiry: f64) {
    let across = solution.fields[0].len() / (cells + 1);
    for asset in [36, 40, 44] {
        let (found, expected) =
            (solution.fields[0][asset * cells / 160 * across], price_of_put(asset as f64, volatility, expiry));
        assert!((found - expected).abs() < 0.01, "{found} for {expected} at {asset}: {solution:?}");
    }
}

fn check_put(cells: usize, volatility: f64, expiry: f64, set: &str, layout: &str) {
    let set = format!("grid.cells=[{cells}]; constants.sig={volatility}; time.end={expiry}; {set}");
    assert_put(&Case("american-put", &set).on_ranks(layout), cells, volatility, expiry);
}

neighbours!(check_put {
    american_put: 800, 0.2, 1.0, "", "1";
    a_put_has_3200_cells: 3200, 0.2, 1.0, "", "1";
    a_put_is_more_volatile_and_expires_later: 800, 0.3, 2.0, "", "3";
    a_put_has_a_penalty: 800, 0.2, 1.0, "field.V.rate=max(L, 1e4*(payoff - V))", "1";
    a_put_takes_explicit_steps: 400, 0.2, 0.5, "method.integrator=explicit", "1";
    a_put_has_a_second_axis: 400, 0.2, 1.0, "grid.cells=[400,4]; field.V.rate=max(L + V_yy, 0)", "1";
});

fn check_thermostat(level: f64, set: &str, layout: &str) {
    let solution = Case("thermostat", set).on_ranks(layout);
    assert_level(&solution, 0, level, 1e-3);
    solution.assert_steps(400, 0.1);
    assert_eq!(solution.last_method, "TR-BDF2");
}

neighbours!(check_thermostat {
    thermostat: 0.5, "", "1";
    a_thermostat_starts_unevenly_and_runs_long: 0.5, "field.u.initial=x^2; time.end=1e7", "2";
    a_thermostat_holds_kelvins: 294.0, "field.u.initial=280 + 20*x; field.u.rate=u_xx - (u - 270)/9 + if(u >= 294, 0, 5)", "1";
    a_thermostat_holds_a_plate: 0.5, "grid.cells=[20,20]; field.u.initial=x*sin(pi*y)^2; field.u.rate=laplace(u) - u + (u < 0.5)", "2x1";
    a_thermostat_is_too_weak: 0.4, "field.u.rate=u_xx - u + 0.4*(u < 0.5)", "1";
    a_thermostat_follows_its_setting: 0.25, "field.u.rate=u_xx - u + (u < 0.5 - t/400)", "1";
});

/// The heater is fully on until t = ln 2, and half on from then.
#[test]
fn a_meter_counts_the_share_of_the_time_that_a_switch_is_on() {
    for spelling in ["1 - (u >= 0.5)", "0.5 - u > 0", "2*(u + 273.15) < 547.3"] {
        let meter = format!("field.on={{initial=0, rate='{spelling}', boundary={{x={{neumann=0}}}}}}");
        let solution = Case("thermostat", &meter).solve();
        assert_level(&solution, 1, 50.0 + 2.0_f64.ln() / 2.0, 1.0);
        solution.assert_steps(200, 0.1);
    }
}

/// No share of the switch reaches a diffusivity, so the steps must chatter.
#[test]
fn a_switch_that_also_sets_a_diffusivity_is_on_for_its_share_of_the_time() {
    let other = "field.v={initial='cos(pi*x)', rate='(u < 0.5)*v_xx/10', boundary={x={neumann=0}}}; time.end=1.5";
    let (solution, time_on) = (Case("thermostat", other).solve(), (1.5 + 2.0_f64.ln()) / 2.0);
    assert!((solution.statistics[1].max - (-PI * PI * time_on / 10.0).exp()).abs() < 3e-3, "{solution:?}");
    assert!(solution.was_held_back_by("switch"), "{solution:?}");
}

/// t − t² is above 0.245 for a time of √0.02, and no step has any error in it.
#[test]
fn a_field_crosses_a_threshold_and_comes_back() {
    let fields = "initial = 0\nrate = 'v > 0.245'\n[field.v]\ninitial = 0\nrate = '1 - 2*t'";
    for integrator in ["explicit", "implicit"] {
        let solution =
            controlled(&unit_box(1, fields), &format!("time.tolerance=1e-4; method.integrator={integrator}"));
        assert_level(&solution, 0, 0.02_f64.sqrt(), 0.14);
    }
}

/// The source 1 spills over above u = 1/2, and holds u a millionth above that.
#[test]
fn a_stiff_overflow_takes_long_steps() {
    let field = "initial = 'x'\nrate = 'u_xx/100 + 1 - 1e6*max(u - 0.5, 0)'\nboundary.x = { flux = 0 }";
    let solution = controlled(&unit_box(1, field), "time.tolerance=1e-4; time.end=1000");
    assert_level(&solution, 0, 0.500001, 1e-6);
    solution.assert_steps(600, 0.5);
    assert_eq!(solution.last_method, "TR-BDF2");
}

/// With u = 1/2 held on the wall, the steady profile is cosh(1 − x)/(2 cosh 1).
#[test]
fn a_thermostat_switches_the_flux_through_a_wall() {
    let set =
        "field.u.rate=u_xx - u; field.u.boundary.x_lower={flux='-(u < 0.5)'}; field.u.exact=cosh(1 - x)/(2*cosh(1))";
    let solution = Case("thermostat", set).solve();
    assert_exact(&solution, 0.17);
    solution.assert_steps(300, 0.1);
}

/// Dry friction takes 0.6 off the amplitude in each half period: 1, −0.4, and then −0.2, where the block sticks.
#[test]
fn a_block_with_dry_friction_comes_to_rest() {
    let fields = "initial = 1\nrate = 'v'\n[field.v]\ninitial = 0\nrate = '-u - 0.3*sign(v)'";
    let solution = controlled(&unit_box(1, fields), "time.tolerance=1e-4; time.end=1000");
    assert_level(&solution, 0, -0.2, 0.2);
    solution.assert_steps(400, 0.01);
}
