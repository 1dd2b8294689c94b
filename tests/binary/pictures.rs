//! What the pictures show, read back from their pixels.

use std::io::Cursor;

use crate::support::process::Folder;

type Colour = [u8; 3];

struct Picture {
    width: usize,
    pixels: Vec<Colour>,
}

impl Picture {
    fn read(folder: &Folder, name: &str) -> Picture {
        let mut reader = png::Decoder::new(Cursor::new(folder.read(name))).read_info().unwrap();
        let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
        let width = reader.next_frame(&mut bytes).unwrap().width as usize;
        Picture { width, pixels: bytes.as_chunks().0.into() }
    }

    /// At a place in a square map, from 0 to 1 rightward and upward.
    fn at(&self, across: f64, up: f64) -> Colour {
        self.pixels[(685.0 - 640.0 * up) as usize * self.width + (95.0 + 640.0 * across) as usize]
    }

    /// The share of a row's width at which it first has a contour.
    fn first_line(&self, up: f64) -> Option<f64> {
        (10..630)
            .map(|pixel| f64::from(pixel) / 640.0)
            .find(|&across| [[0; 3], [255; 3]].contains(&self.at(across, up)))
    }
}

fn is_red([red, _, blue]: Colour) -> bool {
    red > blue.saturating_add(60)
}

fn is_blue([red, _, blue]: Colour) -> bool {
    blue > red.saturating_add(60)
}

/// The two ends of viridis.
fn is_yellow([red, green, blue]: Colour) -> bool {
    red > 220 && green > 210 && blue < 70
}

fn is_violet([_, green, blue]: Colour) -> bool {
    green < 40 && blue > 70
}

const RAMP: &str = "grid = { cells = [8, 8], upper = 1, stretch.x = 's^2' }\ntime.end = 2\noutput.formats = ['png']\n\
    field.u = { initial = 'x', boundary = { x.flux = 0, y.flux = 0 } }";

fn drawn(text: &str, set: &str) -> Picture {
    let folder = Folder::with(text);
    folder.run(&format!("run p.toml --out out {set}")).succeeds();
    Picture::read(&folder, "out/u.png")
}

#[test]
fn a_signed_field_is_palest_at_zero_and_an_undershoot_is_no_sign() {
    let signed = drawn(RAMP, "--set field.u.initial=x-0.4");
    assert!(is_blue(signed.at(0.03, 0.5)) && is_red(signed.at(0.97, 0.5)));
    assert!(signed.at(0.4, 0.5).iter().all(|&channel| channel > 230) && signed.first_line(0.5).is_none());
    let undershot = drawn(RAMP, "--set field.u.initial=x-0.01");
    assert!(is_violet(undershot.at(0.02, 0.5)) && is_yellow(undershot.at(0.98, 0.5)));
}

#[test]
fn a_contour_lies_at_its_true_place_on_a_stretched_grid() {
    for (set, level) in [("output.contours=0.3", 0.3), ("output.contours.u=[0.7,0.9]", 0.7)] {
        let place = drawn(RAMP, &format!("--set {set}")).first_line(0.5).unwrap();
        assert!((place - level).abs() < 0.01, "{place}");
    }
}

#[test]
fn a_ring_is_round_and_closed() {
    let text = "grid = { cells = [8, 12], lower = [0.5, 0], upper = [1, '2*pi'], coordinates = 'polar' }\ntime.end = 1\n\
        output.formats = ['png']\nfield.u = { initial = 'cos(phi)', boundary.r.flux = 0 }";
    let ring = drawn(text, "");
    assert_eq!([(0.5, 0.5), (0.7, 0.5), (0.1, 0.1), (0.9, 0.9)].map(|(x, y)| ring.at(x, y)), [[255; 3]; 4]);
    assert!(is_red(ring.at(0.9, 0.55)) && is_red(ring.at(0.9, 0.45)) && is_blue(ring.at(0.1, 0.5)));
}

const RISING: &str = "--set field.u.source=1 --set output.every=1 --set output.formats=['png','gif']";

#[test]
fn a_series_has_one_scale_if_asked_and_a_resume_changes_no_picture() {
    let folder = Folder::with(RAMP);
    let right_edges = |out: &str| {
        [0, 2].map(|number| is_yellow(Picture::read(&folder, &format!("{out}/u_0000{number}.png")).at(0.98, 0.5)))
    };
    folder.run(&format!("run p.toml --out own {RISING}")).succeeds();
    folder.run(&format!("run p.toml --out fixed {RISING} --set output.scale=[0,9]")).succeeds();
    let shared = format!("run p.toml {RISING} --set output.scale=series --out");
    folder.run(&format!("{shared} shared")).succeeds();
    assert_eq!(["own", "fixed", "shared"].map(right_edges), [[true; 2], [false; 2], [false, true]]);

    folder.run(&format!("{shared} resumed --steps 3")).succeeds();
    assert_eq!(folder.names("resumed", ".png").len(), 1);
    folder.run(&format!("{shared} resumed --resume")).succeeds();
    for name in ["u_00000.png", "u_00002.png", "u.gif"] {
        assert!(folder.read(&format!("resumed/{name}")) == folder.read(&format!("shared/{name}")), "{name}");
    }
}

#[test]
fn a_film_has_a_frame_for_each_snapshot() {
    let folder = Folder::with(RAMP);
    folder.run(&format!("run p.toml --out out {RISING} --set output.scale=series")).succeeds();
    let mut options = gif::DecodeOptions::new();
    options.set_color_output(gif::ColorOutput::RGBA);
    let frames = Vec::from_iter(
        options.read_info(Cursor::new(folder.read("out/u.gif"))).unwrap().into_iter().map(Result::unwrap),
    );
    assert_eq!(frames.len(), 3);
    for (number, frame) in frames.iter().enumerate() {
        let pixels = frame.buffer.as_chunks().0.iter().map(|&[red, green, blue, _]| [red, green, blue]).collect();
        let (film, still) =
            (Picture { width: frame.width.into(), pixels }, Picture::read(&folder, &format!("out/u_0000{number}.png")));
        assert!(film.at(0.5, 0.5).into_iter().zip(still.at(0.5, 0.5)).all(|(own, other)| own.abs_diff(other) < 8));
    }
}

#[test]
fn options_that_make_no_picture_are_explained() {
    let folder = Folder::with(RAMP);
    for (set, words) in [
        ("output.formats=['gif']", "output.every"),
        ("output.scale=[1,0]", "the lowest and the highest value"),
        ("output.contours.v=0", "unknown key"),
    ] {
        folder.run(&format!("run p.toml --set {set}")).fails(2, &[words]);
    }
}
