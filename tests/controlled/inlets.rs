//! Where a given flow meets a `flux` wall: inlets, ports and walls that block it, in both spellings of the transport.

use std::f64::consts::TAU;

use crate::support::solve::{Solution, controlled};

const FORMS: [&str; 2] = ["div(V*T)", "dot(V, grad(T))"];

/// Water of 300 K comes into a tank of 4 m by 2 m.
const TANK: &str = "grid = { cells = [40, 20], upper = [4, 2] }\ntime.end = 600\n\
    [define]\nu = 'if(y > 0.82 and y < 1.33, 0.02, 0)'\na = 'min(max((y - 1.43)/0.3, 0), 1)'\nb = 'y/2'\n\
    psi = '0.01*((1 - x/4)*a + x/4*b)'\nV = '[diff(psi, y), -diff(psi, x)]'\n\
    [field.T]\ninitial = 300\nrate = 0\nboundary = { x_lower = { flux = '-u*300' }, x_upper = 'outflow', y = { flux = 0 } }";

fn carried(text: &str, form: &str, set: &str) -> Solution {
    controlled(text, &format!("field.T.rate=1e-4*laplace(T) - {form}; {set}"))
}

#[track_caller]
fn check_level(text: &str, set: &str) {
    for form in FORMS {
        let own = carried(text, form, set).statistics[0];
        assert!(own.min > 300.0 - 1e-6 && own.max < 300.0 + 1e-6, "{form}: {own:?}");
    }
}

#[test]
fn an_inlet_whose_profile_jumps_between_the_points_keeps_a_level() {
    check_level(TANK, "define.V='[u, 0]'");
    check_level(TANK, "define.V='[u, 0]'; define.u=if(y < 1, 0.02, 0.01)");
}

#[test]
fn such_an_inlet_keeps_a_level_in_a_flow_that_speeds_up() {
    let own = carried(TANK, "u*(1 + x)*T_x", "time.end=600").statistics[0];
    assert!(own.min > 300.0 - 1e-9 && own.max < 300.0 + 1e-9, "{own:?}");
}

#[test]
fn an_inlet_with_the_profile_of_a_stream_function_keeps_a_level() {
    check_level(TANK, "field.T.boundary.x_lower={flux='-diff(psi, y)*300'}");
}

#[test]
fn an_inlet_along_an_angle_keeps_a_level() {
    let text = "grid = { coordinates = 'polar', cells = [10, 20], lower = [2, 0], upper = [3, 1] }\ntime.end = 0.3\n\
        define.V = '[0, 1]'\n[field.T]\ninitial = 300\nrate = 0\n\
        boundary = { phi_lower = { flux = -300 }, phi_upper = { neumann = 0 }, r = { flux = 0 } }";
    check_level(text, "time.end=0.3");
}

/// The stream function has a kink that comes within rounding of the upper wall.
#[test]
fn a_contraction_keeps_a_level() {
    let text = "grid = { cells = [80, 24], upper = [2, 0.5] }\ntime.end = 60\n\
        [define]\ns = 'min(y/(0.5 - 0.2*exp(-((x - 1)/0.25)^2)), 1)'\npsi = '0.05*(3*s^2 - 2*s^3)'\nV = '[diff(psi, y), -diff(psi, x)]'\n\
        [field.T]\ninitial = 300\nrate = 0\nboundary = { x_lower = { dirichlet = 300 }, x_upper = 'outflow', y = { flux = 0 } }";
    check_level(text, "time.end=60");
}

#[test]
fn ports_that_end_within_a_cell_keep_the_bounds() {
    for [inlet, outlet] in [[1.43, 0.22], [1.4, 0.2]] {
        let ports = format!(
            "define.a=min(max((y - {inlet})/0.3, 0), 1); define.b=min(max((y - {outlet})/0.5, 0), 1); \
             field.T.boundary.x_lower=[{{dirichlet=300, where='y > {inlet} and y < {inlet} + 0.3'}}, {{flux=0}}]; \
             field.T.boundary.x_upper=[{{outflow=true, where='y > {outlet} and y < {outlet} + 0.5'}}, {{flux=0}}]"
        );
        // Long implicit steps would magnify rounding errors, though not up to the tolerance.
        check_level(TANK, &format!("{ports}; method.integrator=explicit"));
        for form in FORMS {
            let solution = carried(TANK, form, &format!("{ports}; field.T.initial=255"));
            let own = solution.statistics[0];
            assert!(solution.used("limiters") && own.min > 255.0 && own.max < 300.0 + 45e-4, "{form}: {solution:?}");
        }
    }
}

const WELL: &str = "grid = { coordinates = 'polar', cells = [100], lower = 0.1, upper = 20 }\ntime.end = 5e4\n\
    define = { v = '1e-3/r', V = '[v]' }\n[field.T]\ninitial = 0\nrate = 0\n\
    boundary = { r_lower = { flux = '-v*300' }, r_upper = 'outflow' }";

/// The well is half as wide as a cell.
#[test]
fn an_injection_well_brings_in_what_its_data_say() {
    for form in FORMS {
        let own = carried(WELL, form, "time.end=3e4").statistics[0];
        assert!((own.integral / (TAU * 1e-3 * 300.0 * 3e4) - 1.0).abs() < 1e-4 && own.max < 300.03, "{form}: {own:?}");
    }
}

#[test]
fn a_radial_flow_with_a_divergence_keeps_the_level_of_its_inlet() {
    let own = carried(WELL, FORMS[1], "define.v=1e-3/sqrt(r); field.T.initial=300").statistics[0];
    assert!(own.min > 300.0 - 1e-9 && own.max < 300.0 + 1e-9, "{own:?}");
}

const CLOSED: &str = "grid = { cells = [50], upper = 1 }\ntime.end = 1\ndefine.v = '1 + 3*x'\n\
    field.c = { initial = 1, rate = '0.005*c_xx - v*c_x', boundary.x = { flux = 0 } }";

/// The integral grows at the rate v_x, whenever the pulse comes.
#[test]
fn a_pulse_of_flow_into_a_closed_wall_keeps_the_balance() {
    for middle in [0.1, 0.5, 0.62] {
        let solution = controlled(CLOSED, &format!("define.v=(1 + 3*x)*max(0, 1 - abs(t - {middle})/0.1)"));
        assert!((solution.statistics[0].integral - 0.3_f64.exp()).abs() < 1e-3, "{middle}: {solution:?}");
    }
}

/// The plateau rises by the exponential of the integral of the compression.
#[test]
fn a_pulse_of_compression_is_not_taken_for_an_overshoot() {
    let text = "grid = { cells = [200], lower = -1, upper = 1 }\ntime.end = 1\n[field.c]\ninitial = 'abs(x) < 0.4'\n\
        rate = '-diff((0.1 - 20*exp(-((t - 0.5)/0.02)^2)*x)*c, x)'\nboundary.x = { dirichlet = 0 }";
    let (solution, exact) = (controlled(text, ""), (0.4 * (TAU / 2.0).sqrt()).exp());
    assert!((solution.fields[0][107] - exact).abs() < 2e-3, "{} for {exact}", solution.fields[0][107]);
}

/// The data are not written as a multiple of the velocity.
#[test]
fn a_flux_port_with_a_pump_makes_no_overshoot() {
    let port = "define.psi=0.01*(1 - exp(-t/10))*((1 - x/4)*a + x/4*b); field.T.initial=260; \
        field.T.boundary.x_lower=[{flux='-300*(1 - exp(-t/10))/30', where='y > 1.43 and y < 1.73'}, {flux=0}]";
    for (form, end) in FORMS.into_iter().flat_map(|form| [10, 20, 40].map(|end| (form, end))) {
        let solution = controlled(TANK, &format!("{port}; field.T.rate=1e-9*laplace(T) - {form}; time.end={end}"));
        let own = solution.statistics[0];
        assert!(solution.used("limiters") && own.min > 259.996 && own.max < 300.004, "{end}: {solution:?}");
    }
}

/// In a plug-flow reactor for A → B, the product leaves at 1 − exp(−kL/v). The flow is given, or follows from a pressure.
#[test]
fn a_clean_inlet_loses_none_of_a_product() {
    let text = "grid = { cells = [40], upper = 1 }\ntime.end = 4000\ndefine.v = '1e-3'\n\
        field.p = { initial = '1 - x', rate = '1e-5*p_xx', boundary.x = { dirichlet = '1 - x' } }\n\
        field.a = { initial = 0, rate = '2e-6*a_xx - diff(v*a, x) - 0.005*a', boundary = { x_lower = { dirichlet = 1 }, x_upper = { neumann = 0 } } }\n\
        field.b = { initial = 0, rate = '2e-6*b_xx - diff(v*b, x) + 0.005*a', boundary = { x_lower = { dirichlet = 0 }, x_upper = { neumann = 0 } } }";
    for velocity in ["1e-3", "-1e-3*p_x"] {
        let solution = controlled(text, &format!("define.v={velocity}"));
        let product = solution.fields[2][40];
        assert!(
            solution.used("limiters") && (product - 1.0 + (-5.0_f64).exp()).abs() < 5e-3,
            "{velocity}: {solution:?}"
        );
    }
}

#[test]
fn a_port_beside_a_flux_inlet_keeps_a_level() {
    let beside_dirichlet = "field.T.boundary.x_lower=[{dirichlet=300, where='y > 1.03'}, {flux='-0.02*300'}]";
    check_level(TANK, &format!("define.V='[0.02, 0]'; {beside_dirichlet}"));
    let beside_neumann = "field.T.boundary.x_lower=[{flux='-u*300', where='y > 0.82 and y < 1.33'}, {neumann=0}]";
    check_level(TANK, &format!("define.V='[u, 0]'; {beside_neumann}"));
}

#[test]
fn a_straight_jet_through_two_ports_makes_no_overshoot() {
    let ports = "define.V='[u, 0]'; field.T.initial=260; field.T.rate=1e-7*laplace(T) - div(V*T); time.end=7; \
        field.T.boundary.x_lower=[{flux='-0.02*300', where='y > 0.82 and y < 1.33'}, {flux=0}]; \
        field.T.boundary.x_upper=[{outflow=true, where='y > 0.82 and y < 1.33'}, {flux=0}]";
    let solution = controlled(TANK, ports);
    assert!(solution.used("limiters") && solution.statistics[0].max < 300.004, "{solution:?}");
}

/// Dye comes in over a strip that lies between two points, or over a peak that is far narrower than a cell.
#[test]
fn a_thin_streak_in_a_rough_inlet_brings_its_amount() {
    for (streak, width) in [("(y > 0.92 and y < 0.98)", 0.06), ("exp(-((y - 1)/0.01)^2)", 0.01 * (TAU / 2.0).sqrt())] {
        let set = format!(
            "define.V='[u, 0]'; field.T.initial=0; time.end=50; field.T.boundary.x_lower={{flux='-u*{streak}'}}"
        );
        for form in FORMS {
            let own = carried(TANK, form, &set).statistics[0];
            assert!((own.integral / width - 1.0).abs() < 1e-3, "{streak} under {form}: {own:?}");
        }
    }
}

/// The chain rule finds no divergence in this flow, which has a well.
#[test]
fn the_advective_form_keeps_a_level_round_a_point_source() {
    let well = "define.psi=0.02*y + 0.002*atan2(y - 1.03, x - 2.03); field.T.boundary.x_lower={flux='-diff(psi, y)*300'}; \
        field.T.boundary.y={neumann=0}";
    let own = carried(TANK, FORMS[1], well).statistics[0];
    assert!(own.min > 300.0 - 1e-6 && own.max < 300.0 + 1e-6, "{own:?}");
}

/// The flow starts after hundreds of switches in its formula.
#[test]
fn a_late_flow_into_a_closed_wall_keeps_the_balance() {
    let solution = controlled(CLOSED, "define.v=(1 + 3*x)*(t > 0.7)*(1 + 0.1*sign(sin(2000*t)))");
    assert!((solution.statistics[0].integral - 0.9_f64.exp()).abs() < 5e-3, "{solution:?}");
}

/// The flow crosses the upper wall at 10⁻⁷ m/s, which can change the level there by about v·√(t/D), or 0.03%.
#[test]
fn a_trickle_through_a_closed_wall_leaves_the_advective_form_as_it_is() {
    let inlet = "define.a=(1 + tanh((y - 1.5)/0.1))/2; field.T.boundary.x_lower={flux='-diff(psi, y)*300'}";
    let own = carried(TANK, FORMS[1], inlet).statistics[0];
    assert!(own.min > 299.9 && own.max < 300.1, "{own:?}");
}

/// The same in a river, whose dam break turns the limiters of a system on.
#[test]
fn a_clean_inflow_of_a_river_loses_none_of_a_product() {
    let text = "grid = { cells = [40], upper = 100 }\ntime.end = 600\ndefine.v = 'q/h'\n\
        [field.h]\ninitial = '1 + (x > 50)/2'\nrate = '-q_x'\nboundary = { x_lower = { neumann = 0 }, x_upper = { dirichlet = 1 } }\n\
        [field.q]\ninitial = 1\nrate = '-diff(q*v + 9.81*h^2/2, x) - 0.02*(q - 1)'\n\
        boundary = { x_lower = { dirichlet = 1 }, x_upper = { neumann = 0 } }\n\
        [field.a]\ninitial = 0\nrate = '-diff(v*a, x) - 0.05*a'\nboundary = { x_lower = { dirichlet = 1 }, x_upper = 'outflow' }\n\
        [field.b]\ninitial = 0\nrate = '-diff(v*b, x) + 0.05*a'\nboundary = { x_lower = { dirichlet = 0 }, x_upper = 'outflow' }";
    let solution = controlled(text, "");
    let product = solution.fields[3][40];
    assert!(solution.used("limiters") && (product - 1.0 + (-5.0_f64).exp()).abs() < 5e-3, "{solution:?}");
}

/// The source begins half a cell from the inlet, and adds up to 1.
#[test]
fn a_clean_inlet_brings_in_nothing() {
    let text = "grid = { cells = [50], upper = 1 }\ntime.end = 3\n[field.c]\ninitial = 0\n\
        rate = '1e-4*c_xx - diff(c, x) + 25*(x > 0.01 and x < 0.05)'\nboundary = { x_lower = { dirichlet = 0 }, x_upper = 'outflow' }";
    let solution = controlled(text, "");
    assert!(solution.used("limiters") && (solution.fields[0][40] - 1.0).abs() < 5e-3, "{solution:?}");
}

#[test]
fn an_inlet_that_is_rounded_to_whole_cells_draws_a_warning() {
    let solution = controlled(TANK, "time.end=10; field.T.rate=-div([u*(1 + x)*T, 0])");
    assert!(format!("{:?}", solution.warnings).contains("rounded to whole cells"), "{solution:?}");
    assert!(carried(TANK, FORMS[0], "time.end=10; define.V='[u, 0]'").warnings.is_empty());
}

#[test]
fn an_inlet_along_an_angle_makes_no_overshoot() {
    let text = "grid = { coordinates = 'polar', cells = [10, 20], lower = [2, 0], upper = [3, 1] }\ntime.end = 0.3\n\
        [field.T]\ninitial = 0\nrate = 0\nboundary = { phi_lower = { flux = -1 }, phi_upper = 'outflow', r = { flux = 0 } }";
    for (form, end) in
        ["div([0, 1]*T)", "dot([0, 1], grad(T))"].into_iter().flat_map(|form| [0.2, 0.4].map(|end| (form, end)))
    {
        let solution = controlled(text, &format!("field.T.rate=1e-5*laplace(T) - {form}; time.end={end}"));
        assert!(solution.used("limiters") && solution.statistics[0].max < 1.0001, "{form}: {solution:?}");
    }
}

/// Grains settle at unit speed. A faint eddy turns face means on, and they leave through the three cells of the drain alone.
#[test]
fn a_floor_that_blocks_a_flow_does_not_leak_beside_its_drain() {
    let text = "grid = { cells = [20, 20], upper = 1 }\ntime.end = 0.5\n[field.c]\ninitial = 1\n\
        rate = '0.02*c_yy - div([0.1*x*(1 - x)*(2*y - 1)*1e-9, -1 - 0.1*(1 - 2*x)*y*(y - 1)*1e-9]*c)'\n\
        boundary = { x = { flux = 0 }, y_upper = { dirichlet = 1 }, y_lower = [{ neumann = 0, where = 'abs(x - 0.5) < 0.076' }, { flux = 0 }] }";
    let solution = controlled(text, "");
    assert!(
        solution.used("face-means") && (solution.statistics[0].integral - (1.5 - 0.5 * 0.15)).abs() < 5e-3,
        "{solution:?}"
    );
}
