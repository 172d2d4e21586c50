//! Draws a snapshot in character cells. It needs 16 colours and Braille, and reads no keys, so it
//! works over SSH and leaves standard input to the user's data.

use num_complex::Complex32;
use ratatui::buffer::Buffer;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::symbols::Marker;
use ratatui::text::Line;
use ratatui::widgets::canvas::{Canvas, Points};
use ratatui::widgets::{
    Axis, Block, Chart, Dataset, GraphType, Paragraph, Row, Table, Widget, Wrap,
};

use super::Snapshot;

/// The constellation's half width, where symbols have unit mean energy.
const REACH: f64 = 2.0;
const FIGURES_WIDTH: u16 = 31;

fn frame(title: &str) -> Block<'_> {
    Block::bordered()
        .border_style(Color::DarkGray)
        .title(format!(" {title} ").fg(Color::Reset).bold())
}

/// The vertical axis runs between multiples of `step`, so that it seldom jumps.
fn curve<'a>(title: &'a str, points: &'a [(f64, f64)], step: f64, colour: Color) -> Chart<'a> {
    let range = |values: Vec<f64>, step: f64| {
        let [low, high] = [f64::min, f64::max]
            .map(|pick| values.iter().copied().reduce(pick).unwrap_or(0.0) / step);
        [low.floor() * step, (high.floor() + 1.0) * step]
    };
    let axis = |[low, high]: [f64; 2]| {
        let labels = [low, (low + high) / 2.0, high]
            .map(|value| format!("{}", (value * 100.0).round() / 100.0 + 0.0));
        Axis::default().bounds([low, high]).labels(labels).style(Color::DarkGray)
    };
    let across = points.iter().map(|point| point.0.abs()).fold(0.0, f64::max);
    let left = if points.iter().any(|point| point.0 < 0.0) { -across } else { 0.0 };
    let data = Dataset::default()
        .data(points)
        .marker(Marker::Braille)
        .graph_type(GraphType::Line)
        .style(colour);
    Chart::new(vec![data])
        .block(frame(title))
        .x_axis(axis([left, across]))
        .y_axis(axis(range(points.iter().map(|point| point.1).collect(), step)))
}

fn constellation(snapshot: &Snapshot, area: Rect, buffer: &mut Buffer) {
    let place = |x: &Complex32| (x.re.into(), x.im.into());
    let clouds =
        snapshot.clouds().into_iter().map(|(_, own)| Vec::from_iter(own.iter().map(place)));
    let clouds = Vec::from_iter(clouds.zip([Color::Cyan, Color::Yellow]));
    let title = snapshot.view.streams.as_ref().map_or("Constellation".into(), |[first, second]| {
        format!("Streams: {:.1} and {:.1} dB", first.1, second.1)
    });
    // A cell is about twice as high as it is wide.
    let shape = f64::from(area.width.max(3) - 2) / f64::from(area.height.max(3) - 2) / 2.0;
    let [across, up] =
        [shape.max(1.0), shape.recip().max(1.0)].map(|scale| [-REACH * scale, REACH * scale]);
    Canvas::default()
        .block(frame(&title))
        .x_bounds(across)
        .y_bounds(up)
        .paint(|canvas| {
            clouds.iter().for_each(|(coords, color)| canvas.draw(&Points { coords, color: *color }))
        })
        .render(area, buffer);
}

/// `notice` is the last thing that the run printed.
pub(super) fn draw(snapshot: &Snapshot, notice: &str, area: Rect, buffer: &mut Buffer) {
    let figures = snapshot.figures();
    let training = snapshot.notes.training.points();
    let [heading, body, foot] = Layout::vertical([Length(1), Fill(1), Length(4)]).areas(area);
    let [upper, lower] = Layout::vertical([Length(figures.len() as u16 + 2), Fill(1)]).areas(body);
    let [table, spectrum] = Layout::horizontal([Length(FIGURES_WIDTH), Fill(1)]).areas(upper);
    let square = (2 * lower.height).max(FIGURES_WIDTH).min(area.width / 2);
    let [plane, curves] = Layout::horizontal([Length(square), Fill(1)]).areas(lower);
    let shares = [Fill(1), Fill(u16::from(!training.is_empty()))];
    let [subcarriers, learning] =
        if curves.height < 16 { Layout::horizontal(shares) } else { Layout::vertical(shares) }
            .areas(curves);

    Line::from(vec![
        snapshot.title.as_str().bold(),
        format!("   {:.0} s   Ctrl-C ends", snapshot.seconds).into(),
    ])
    .render(heading, buffer);
    let row = |(name, value, bad): (&str, String, bool)| {
        Row::new([Line::from(name.to_owned()), Line::from(value).right_aligned()]).fg(if bad {
            Color::Red
        } else {
            Color::Reset
        })
    };
    Table::new(figures.into_iter().map(row), [Length(16), Fill(1)])
        .block(frame("Receiver"))
        .render(table, buffer);
    curve("Spectrum, dBFS by MHz", &snapshot.spectrum, 10.0, Color::Yellow)
        .render(spectrum, buffer);
    constellation(snapshot, plane, buffer);
    curve("SNR by subcarrier", &snapshot.view.subcarriers, 10.0, Color::Green)
        .render(subcarriers, buffer);
    curve("BMI by frames", &training, 0.2, Color::Magenta).render(learning, buffer);

    let mut lines = Vec::from_iter(
        snapshot.diagnosis.iter().map(|found| Line::from(found.message.as_str()).red().bold()),
    );
    lines.extend([Line::from(snapshot.notes.line.as_str()), Line::from(notice).yellow()]);
    Paragraph::new(lines).wrap(Wrap { trim: true }).render(foot, buffer);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_fits_any_terminal_and_shows_every_figure_at_80_by_24() {
        let mut snapshot =
            Snapshot { spectrum: vec![(-1.0, -50.0), (1.0, -50.0)], ..Snapshot::default() };
        snapshot.notes.training.add(1.0, 2.0);
        let text = |width, height| {
            let mut buffer = Buffer::empty(Rect::new(0, 0, width, height));
            draw(&snapshot, "a notice", buffer.area, &mut buffer);
            buffer.content.iter().map(|cell| cell.symbol()).collect::<String>()
        };
        for (width, height) in [(0, 0), (1, 1), (5, 40), (200, 3), (40, 12), (300, 100)] {
            assert_eq!(text(width, height).chars().count(), usize::from(width * height));
        }
        let names = snapshot.figures().into_iter().map(|figure| figure.0);
        for name in names.chain(["Spectrum", "Constellation", "by subcarrier", "BMI", "a notice"]) {
            assert!(text(80, 24).contains(name), "{name}");
        }
    }
}
