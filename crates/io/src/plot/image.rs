//! Pixels, and the files that hold them.

use std::error::Error;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::FONT;

/// How long a film shows each frame, in hundredths of a second.
const FRAME_DELAY: u16 = 10;

/// The palette of a frame is learned from one pixel in so many.
const PALETTE_SAMPLING: i32 = 10;

pub(super) type Canvas<'a> = DrawingArea<BitMapBackend<'a>, Shift>;
pub(super) type Drawn<T = ()> = Result<T, Box<dyn Error>>;

pub(crate) struct Image {
    size: (u32, u32),
    /// Red, green and blue, row by row from the top.
    pixels: Vec<u8>,
}

fn failure(error: impl std::fmt::Display) -> String {
    format!("cannot draw a plot: {error}")
}

impl Image {
    pub(super) fn draw(size: (u32, u32), draw: impl FnOnce(&Canvas<'_>) -> Drawn) -> Result<Image, String> {
        plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
            .map_err(|_| failure("the font is damaged"))?;
        let mut pixels = vec![255; 3 * (size.0 * size.1) as usize];
        draw(&BitMapBackend::with_buffer(&mut pixels, size).into_drawing_area()).map_err(failure)?;
        Ok(Image { size, pixels })
    }

    pub(crate) fn to_png(&self) -> Result<Vec<u8>, String> {
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, self.size.0, self.size.1);
        encoder.set_color(png::ColorType::Rgb);
        encoder.write_header().and_then(|mut writer| writer.write_image_data(&self.pixels)).map_err(failure)?;
        Ok(bytes)
    }
}

/// A film that repeats, from images of one size.
pub(crate) fn to_gif(images: impl Iterator<Item = Result<Image, String>>) -> Result<Vec<u8>, String> {
    let mut images = images.peekable();
    let (width, height) = images.peek().and_then(|first| first.as_ref().ok()).map_or((1, 1), |first| first.size);
    let mut encoder = gif::Encoder::new(Vec::new(), width as u16, height as u16, &[]).map_err(failure)?;
    encoder.set_repeat(gif::Repeat::Infinite).map_err(failure)?;
    for image in images {
        let frame = gif::Frame::from_rgb_speed(width as u16, height as u16, &image?.pixels, PALETTE_SAMPLING);
        encoder.write_frame(&gif::Frame { delay: FRAME_DELAY, ..frame }).map_err(failure)?;
    }
    encoder.into_inner().map_err(failure)
}
