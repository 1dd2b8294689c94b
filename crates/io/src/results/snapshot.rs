//! The fields as `.npy`, `.vti` and `.png` files.

use std::io;

use convolt_solver::{Axis, Level, Solver};

use super::directory::{Directory, Piece};
use crate::arrays::{self, Order};
use crate::file_names::file_name;
use crate::plot::Map;
use crate::problem::Format;
use crate::{Chart, Scale, Series, npy};

/// The name that all fields share in VTK's files.
pub(super) const SOLUTION: &str = "solution";

/// The points of a line plot: a few per pixel.
const LINE_POINTS: usize = 4096;

/// *Collective.* Writes every field, as a numbered snapshot or as the last state.
pub(super) fn write(directory: &Directory, solver: &Solver, format: Format, number: Option<u64>) -> Result<(), String> {
    let mut fields = solver.problem().fields.iter().enumerate();
    match format {
        Format::Npy => fields.try_for_each(|(index, field)| {
            let pieces =
                [Piece::Bytes(npy::header(solver.problem())), Piece::Array(Level::Field(index), Order::LastFastest)];
            directory.write_together(&file_name(&field.name, number, "npy"), solver, &pieces)
        }),
        Format::Vtk => directory.write_together(&file_name(SOLUTION, number, "vti"), solver, &image_data(solver)),
        Format::Png => fields.try_for_each(|(index, field)| {
            let draw = picture(solver, index);
            directory.write(&file_name(&field.name, number, "png"), || draw().map_err(io::Error::other))
        }),
    }
}

/// *Collective.* Lists `.vti` files, each by its number and time, for ParaView.
pub(super) fn write_series(
    directory: &Directory,
    members: impl Iterator<Item = (Option<u64>, f64)>,
) -> Result<(), String> {
    directory.write(&file_name(SOLUTION, None, "pvd"), || {
        let entry = |(number, time)| {
            format!("    <DataSet timestep=\"{time}\" file=\"{}\"/>\n", file_name(SOLUTION, number, "vti"))
        };
        let entries: String = members.map(entry).collect();
        let head = "<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"1.0\" byte_order=\"LittleEndian\">";
        Ok(format!("{head}\n  <Collection>\n{entries}  </Collection>\n</VTKFile>\n").into())
    })
}

/// VTK's XML image format, with the arrays appended raw, each after its length in bytes.
fn image_data(solver: &Solver) -> Vec<Piece> {
    let (problem, bytes) = (solver.problem(), arrays::bytes(solver));
    let per_axis = |missing: f64, value: &dyn Fn(Axis) -> f64| {
        let values = problem.grid.axes().map(value).chain([missing; 2]).take(3);
        values.map(|value| value.to_string()).collect::<Vec<_>>().join(" ")
    };
    let (origin, spacing) =
        (per_axis(0.0, &|axis| problem.grid.coordinate(axis, 0)), per_axis(1.0, &|axis| problem.grid.spacing(axis)));
    let extent = problem.points().map(|points| format!("0 {}", points - 1)).join(" ");
    let array = |(index, field): (u64, &convolt_solver::Field)| {
        let (name, offset) = (&field.name, index * (8 + bytes));
        format!("        <DataArray type=\"Float64\" Name=\"{name}\" format=\"appended\" offset=\"{offset}\"/>\n")
    };
    let (arrays, first, time) =
        ((0..).zip(&problem.fields).map(array).collect::<String>(), &problem.fields[0].name, solver.clock().time);
    let head = format!(
        r#"<?xml version="1.0"?>
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
  <ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">
    <FieldData>
      <DataArray type="Float64" Name="TimeValue" NumberOfTuples="1" format="ascii">{time}</DataArray>
    </FieldData>
    <Piece Extent="{extent}">
      <PointData Scalars="{first}">
{arrays}      </PointData>
    </Piece>
  </ImageData>
  <AppendedData encoding="raw">
_"#
    );
    let mut pieces = vec![Piece::Bytes(head.into())];
    for field in 0..problem.fields.len() {
        pieces
            .extend([Piece::Bytes(bytes.to_le_bytes().into()), Piece::Array(Level::Field(field), Order::FirstFastest)]);
    }
    pieces.push(Piece::Bytes("\n  </AppendedData>\n</VTKFile>\n".into()));
    pieces
}

/// *Collective.* Samples a field, and returns the work of drawing it, which one rank is enough for.
fn picture(solver: &Solver, field: usize) -> impl FnOnce() -> Result<Vec<u8>, String> {
    let (problem, points) = (solver.problem(), solver.problem().points());
    let (grid, name) = (&problem.grid, problem.fields[field].name.clone());
    let spread = |points: usize| {
        let count = points.min(if grid.dimension() == 1 { LINE_POINTS } else { Map::PIXELS });
        (0..count).map(|sample| sample * (points - 1) / (count - 1).max(1)).collect::<Vec<_>>()
    };
    let lattice = [spread(points[0]), spread(points[1]), vec![points[2] / 2]];
    let values = arrays::sample(solver, field, &lattice);
    let short = |value: f64| format!("{value:.5e}").parse().unwrap_or(value);
    let mut title = format!("{name} at t = {:?}", short(solver.clock().time));
    if grid.dimension() == 3 {
        title += &format!(", z = {:?}", short(grid.coordinate(Axis::Z, lattice[2][0])));
    }
    move || {
        if grid.dimension() == 1 {
            let points = lattice[0].iter().map(|&index| grid.coordinate(Axis::X, index)).zip(values).collect();
            let series = vec![Series { name: String::new(), points }];
            return Chart { title, x: ("x".into(), Scale::Linear), y: (name, Scale::Linear), series }.to_png();
        }
        let ranges = [0, 1].map(|axis| grid.lower[axis]..grid.upper[axis]);
        Map { title, ranges, counts: [lattice[0].len(), lattice[1].len()], values }.to_png()
    }
}
