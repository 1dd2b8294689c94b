//! The stencils along every axis and on every instruction set, against their textbook formulas on one line at a time.

use convolt_kernels::{Axis, HALO, Isa, Linear, Reconstruction, SLACK, Shape, Side, StencilLoop};

/// Rough data for the line through a point, at any index along it.
fn datum(salt: usize, axis: Axis, mut point: [usize; 3], index: isize) -> f64 {
    point[axis] = 0;
    let line = (point[0] * 31 + point[1] * 17 + point[2] * 7 + salt * 5) as f64;
    (0.7 * index as f64 + line).sin() + f64::from((index + line as isize).rem_euclid(9) < 4)
}

/// Checks a `routine`, whose output has `more` entries per line than the tile, against what is `expected` of three
/// lines of data.
fn check(
    more: usize,
    routine: impl Fn(&StencilLoop, [&[f64]; 3], &mut [f64]),
    expected: impl Fn(&dyn Fn(usize, isize) -> f64) -> f64,
) {
    for (extent, isa) in [&[3][..], &[29], &[5, 8], &[11, 13], &[4, 7, 9]]
        .into_iter()
        .flat_map(|extent| Isa::available().into_iter().map(move |isa| (extent, isa)))
    {
        for axis in Axis::first(extent.len()) {
            let tile = Shape::new(extent);
            let (wide, shape, lines) =
                (tile.extended(axis, 2 * HALO), tile.extended(axis, more), tile.lines(axis, isa));
            let inputs = [0, 1, 2].map(|salt| {
                let values = Vec::from_iter(
                    (0..tile.values())
                        .map(|at| tile.point(at))
                        .map(|point| datum(salt, axis, point, point[axis] as isize)),
                );
                let ghosts = Side::BOTH.map(|side| {
                    let ghost = |at: usize| {
                        let (point, depth) =
                            (tile.point(lines.offset(at % lines.plane(), 0)), (at / lines.plane()) as isize);
                        datum(
                            salt,
                            axis,
                            point,
                            if side == Side::Lower { -1 - depth } else { extent[axis as usize] as isize + depth },
                        )
                    };
                    Vec::from_iter((0..HALO * lines.plane()).map(ghost))
                });
                let mut extended = vec![f64::NAN; wide.values() + SLACK];
                StencilLoop::new(isa, axis, wide, tile).fill_ghosts(&values, [&ghosts[0], &ghosts[1]], &mut extended);
                extended
            });
            let mut out = vec![f64::NAN; shape.values()];
            routine(&StencilLoop::new(isa, axis, wide, shape), inputs.each_ref().map(Vec::as_slice), &mut out);
            // The padding is checked too. On a face, index 0 is the point below it.
            for (at, found) in out.into_iter().enumerate() {
                let (point, first) = (shape.point(at), more.div_ceil(2) as isize);
                let expected =
                    expected(&|salt, offset| datum(salt, axis, point, point[axis] as isize - first + offset));
                assert!(
                    (found - expected).abs() < 1e-9,
                    "{extent:?} along {axis} at {point:?}: {found} for {expected}"
                );
            }
        }
    }
}

fn check_linear(more: usize, stencil: Linear, first: isize, weights: &[f64], divisor: f64) {
    let expected = |line: &dyn Fn(usize, isize) -> f64| {
        (first..).zip(weights).map(|(at, weight)| weight * line(0, at) / divisor).sum()
    };
    check(more, |stencil_loop, inputs, out| stencil_loop.linear(stencil, inputs[0], out), expected);
    let in_place = |stencil_loop: &StencilLoop, inputs: [&[f64]; 3], out: &mut [f64]| {
        let mut values = inputs[0].to_vec();
        stencil_loop.linear_in_place(stencil, &mut values);
        out.copy_from_slice(&values[..out.len()]);
    };
    if stencil.origin(more).is_none() {
        check(more, in_place, expected);
    }
}

#[test]
fn linear_stencils_have_their_weights() {
    check_linear(1, Linear::mean(2), 0, &[1.0, 1.0], 2.0);
    check_linear(3, Linear::mean(4), -1, &[-1.0, 9.0, 9.0, -1.0], 16.0);
    check_linear(1, Linear::staggered(2).scaled(3.0), 0, &[-3.0, 3.0], 1.0);
    check_linear(3, Linear::staggered(4), -1, &[1.0, -27.0, 27.0, -1.0], 24.0);
    check_linear(0, Linear::second(2), -1, &[1.0, -2.0, 1.0], 1.0);
    check_linear(0, Linear::second(4), -3, &[1.0, -54.0, 783.0, -1460.0, 783.0, -54.0, 1.0], 576.0);
    check_linear(0, Linear::second(6), -3, &[2.0, -27.0, 270.0, -490.0, 270.0, -27.0, 2.0], 180.0);
    check_linear(0, Linear::central(2), -1, &[-1.0, 0.0, 1.0], 2.0);
    check_linear(0, Linear::central(4), -2, &[1.0, -8.0, 0.0, 8.0, -1.0], 12.0);
}

#[test]
fn picking_gives_the_point_on_one_side_of_each_face() {
    for (side, offset) in Side::BOTH.into_iter().zip(0..) {
        check(1, |stencil_loop, inputs, out| stencil_loop.pick(Some(side), inputs[0], out), |line| line(0, offset));
    }
}

#[test]
fn roughness_is_the_largest_nearby_fourth_difference() {
    check(
        0,
        |stencil_loop, inputs, out| stencil_loop.roughness(inputs[0], out),
        |line| {
            let fourth = |at: isize| {
                line(0, at - 2) - 4.0 * line(0, at - 1) + 6.0 * line(0, at) - 4.0 * line(0, at + 1) + line(0, at + 2)
            };
            [-1, 0, 1].map(fourth).into_iter().fold(0.0, |largest, value| value.abs().max(largest))
        },
    );
}

/// Jiang and Shu's smoothness indicators, of five values from upstream to downstream.
fn indicators([a, b, c, d, e]: [f64; 5]) -> [f64; 3] {
    [(a - 2.0 * b + c, a - 4.0 * b + 3.0 * c), (b - 2.0 * c + d, b - d), (c - 2.0 * d + e, 3.0 * c - 4.0 * d + e)]
        .map(|(bend, slope)| 13.0 / 12.0 * bend * bend + slope * slope / 4.0)
}

/// WENO-Z with this ε, or the ideal weights without one.
fn reconstructed(values: [f64; 5], epsilon: Option<f64>) -> f64 {
    let ([a, b, c, d, e], rough) = (values, indicators(values));
    let candidates = [2.0 * a - 7.0 * b + 11.0 * c, -b + 5.0 * c + 2.0 * d, 2.0 * c + 5.0 * d - e];
    let boost = |r: usize| epsilon.map_or(1.0, |epsilon| 1.0 + (rough[0] - rough[2]).abs() / (rough[r] + epsilon));
    let weights = [0.1 * boost(0), 0.6 * boost(1), 0.3 * boost(2)];
    (0..3).map(|r| weights[r] * candidates[r] / 6.0).sum::<f64>() / weights.iter().sum::<f64>()
}

/// The sum of two halves' values on a face. Their weights go from the ideal to the nonlinear ones as their third differences
/// grow from a tenth to a fifth of the lower ones.
fn sum_of_halves(halves: [[f64; 5]; 2], is_weno: bool) -> f64 {
    let third = |v: &[f64]| (v[3] - 3.0 * v[2] + 3.0 * v[1] - v[0]).abs();
    let roughness: f64 = halves.iter().map(|v| third(&v[..4]) + third(&v[1..])).sum();
    let variation: f64 =
        halves.iter().map(|v| (v[2] - v[1]).abs() + (v[3] - v[2]).abs() + (v[3] - 2.0 * v[2] + v[1]).abs()).sum();
    let share = if is_weno { (10.0 * roughness / variation - 1.0).clamp(0.0, 1.0) } else { 0.0 };
    let value = |half: [f64; 5], other| {
        let smoothest = indicators(other).into_iter().fold(f64::MAX, f64::min);
        let epsilon = (0.05 * smoothest - indicators(half).iter().sum::<f64>()).max(0.0);
        share * reconstructed(half, Some(epsilon)) + (1.0 - share) * reconstructed(half, None)
    };
    value(halves[0], halves[1]) + value(halves[1], halves[0])
}

#[test]
fn the_upwind_flux_is_one_sided_where_the_velocity_has_one_sign_and_split_elsewhere() {
    for (is_weno, is_split) in [(false, false), (false, true), (true, false), (true, true)] {
        check(
            1,
            |stencil_loop, inputs, out| {
                stencil_loop.upwind_flux(Reconstruction::new(is_weno, false), is_split, inputs, out)
            },
            |line| {
                let velocities = [-2, -1, 0, 1, 2, 3].map(|at| line(2, at));
                let speed = velocities.iter().fold(0.0, |most, own| own.abs().max(most));
                let sign = velocities[0].signum();
                let is_upwind = !is_split && velocities.iter().all(|own| own.signum() == sign);
                let dissipation = |at| if is_upwind { sign * line(0, at) } else { speed * line(1, at) };
                let rightward = [-2, -1, 0, 1, 2].map(|at| (line(0, at) + dissipation(at)) / 2.0);
                let leftward = [3, 2, 1, 0, -1].map(|at| (line(0, at) - dissipation(at)) / 2.0);
                sum_of_halves([rightward, leftward], is_weno)
            },
        );
    }
}

/// The fluxes through the faces of one line, of a field that is carried to the right.
fn carried(values: impl Fn(isize) -> f64, how: Reconstruction) -> Vec<f64> {
    let (tile, axis) = (Shape::new(&[40]), Axis::X);
    let (wide, faces) = (tile.extended(axis, 2 * HALO), tile.extended(axis, 1));
    let field = Vec::from_iter((0..wide.values() + SLACK).map(|at| values(at as isize - HALO as isize)));
    let mut out = vec![f64::NAN; faces.values()];
    StencilLoop::new(Isa::best(), axis, wide, faces).upwind_flux(
        how,
        false,
        [&field, &field, &vec![1.0; field.len()]],
        &mut out,
    );
    out[..41].to_vec()
}

#[test]
fn a_limited_flux_makes_no_new_extremum_of_a_staircase_and_leaves_a_smooth_crest_alone() {
    let stairs = |at: isize| [0.0, 0.0, 0.0, 0.0, 0.0, 0.9, 1.0, 1.0, 1.0, 1.0, 1.0, 0.1][at.rem_euclid(12) as usize];
    let overshoot = |is_limited: bool| {
        let flux = carried(stairs, Reconstruction::new(false, is_limited));
        let next = (0..40).map(|at| stairs(at as isize) - 0.5 * (flux[at + 1] - flux[at]));
        next.fold(0.0, |most: f64, value| most.max(value - 1.0).max(-value))
    };
    assert!(overshoot(false) > 0.01 && overshoot(true) < 1e-15, "{} and {}", overshoot(false), overshoot(true));
    let [plain, limited] =
        [false, true].map(|is_limited| carried(|at| (0.21 * at as f64).sin(), Reconstruction::new(true, is_limited)));
    assert_eq!(plain, limited);
}

#[test]
fn data_that_decay_to_nothing_have_finite_fluxes() {
    for ratio in [1e-9, 2e-9, 1e-17, 1e-40] {
        let flux = carried(|at| f64::powi(ratio, (at + 3).abs() as i32), Reconstruction::new(true, false));
        assert!(flux.iter().all(|value| value.is_finite()), "{flux:?}");
    }
}

#[test]
fn one_sided_derivatives_reconstruct_the_differences() {
    for (is_weno, toward) in [false, true].into_iter().flat_map(|is_weno| Side::BOTH.map(|side| (is_weno, side))) {
        let starts = if toward == Side::Lower { [-3, -2, -1, 0, 1] } else { [2, 1, 0, -1, -2] };
        check(
            0,
            |stencil_loop, inputs, out| stencil_loop.one_sided(is_weno, toward, 2.0, inputs[0], out),
            |line| 2.0 * reconstructed(starts.map(|at| line(0, at + 1) - line(0, at)), is_weno.then_some(0.0)),
        );
    }
}

#[test]
fn spreading_gives_each_line_the_entry_of_its_own_place() {
    let list = Vec::from_iter((0..20).map(f64::from));
    for shape in [&[5, 11][..], &[3, 7, 9]].map(Shape::new) {
        let axes = Axis::first(shape.row_axis() as usize + 1);
        for (axis, along) in
            axes.clone().flat_map(|axis| axes.clone().map(move |other| (axis, other))).filter(|(a, b)| a != b)
        {
            let lines = shape.lines(axis, Isa::best());
            let mut plane = vec![f64::NAN; lines.plane()];
            lines.spread(&list, along, &mut plane);
            let expected = (0..lines.plane()).map(|line| list[shape.point(lines.offset(line, 0))[along]]);
            assert_eq!(plane, Vec::from_iter(expected), "{shape:?} along {axis}, by {along}");
        }
    }
}
