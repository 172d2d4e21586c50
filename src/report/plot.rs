//! A line chart or a scatter plot as one self-contained SVG.

use num_complex::Complex32;

use super::escape::escaped;
use crate::modem::Constellation;

/// The frame of the axes on a page of 720 × 520.
const LEFT: f64 = 75.0;
const RIGHT: f64 = 700.0;
const TOP: f64 = 45.0;
const BOTTOM: f64 = 430.0;
/// More dots than this are drawn small.
const CROWD: usize = 300;
/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const COLOURS: [&str; 6] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#555555"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Style {
    Line,
    Dashed,
    /// A line with a dot at each point.
    Dotted,
    /// Dots alone. A plot of only these has the same scale on both axes.
    Points,
}

#[derive(Clone, Debug)]
pub(crate) struct Series {
    pub name: String,
    pub points: Vec<(f64, f64)>,
    pub style: Style,
    /// Error bars, as x with the lowest and highest y.
    pub bars: Vec<(f64, f64, f64)>,
}

impl Series {
    pub fn new(name: &str, points: Vec<(f64, f64)>, style: Style) -> Self {
        Self { name: name.to_owned(), points, style, bars: Vec::new() }
    }

    pub fn scatter(name: &str, symbols: &[Complex32]) -> Self {
        Self::new(name, symbols.iter().map(|x| (x.re.into(), x.im.into())).collect(), Style::Points)
    }
}

#[derive(Clone)]
pub(crate) struct Plot {
    pub title: String,
    pub x_label: &'static str,
    pub y_label: &'static str,
    /// Whether the y axis is logarithmic. If so, zeros are left out.
    pub logarithmic: bool,
    pub series: Vec<Series>,
}

/// A range widened to whole steps.
struct Axis {
    first: i64,
    last: i64,
    step: f64,
}

impl Axis {
    fn around(values: impl Iterator<Item = f64>, least_step: f64) -> Self {
        let (low, high) = values
            .filter(|x| x.is_finite())
            .fold((f64::MAX, f64::MIN), |(low, high), x| (low.min(x), high.max(x)));
        let (low, high) = if low < high {
            (low, high)
        } else if low == high {
            (low - 0.5, high + 0.5)
        } else {
            (-1.0, 0.0)
        };
        let rough = ((high - low) / 10.0).max(least_step);
        let decade = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .into_iter()
            .map(|m| m * decade)
            .find(|&step| step >= 0.999 * rough)
            .unwrap_or(10.0 * decade);
        Self {
            first: (low / step + 0.01).floor() as i64,
            last: (high / step - 0.01).ceil() as i64,
            step,
        }
    }

    fn ticks(&self) -> impl Iterator<Item = f64> {
        (self.first..=self.last).map(|i| (i as f64 * self.step * 1e9).round() / 1e9)
    }

    /// From 0 to 1.
    fn place(&self, value: f64) -> f64 {
        ((value / self.step - self.first as f64) / (self.last - self.first) as f64).clamp(0.0, 1.0)
    }
}

fn text(x: f64, y: f64, attributes: &str, content: &str) -> String {
    format!("<text x='{x:.1}' y='{y:.1}' {attributes}>{}</text>", escaped(content))
}

fn line(points: impl IntoIterator<Item = (f64, f64)>, attributes: &str) -> String {
    let points: Vec<_> = points.into_iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    format!("<polyline points='{}' fill='none' {attributes}/>", points.join(" "))
}

impl Plot {
    /// Symbols in the complex plane.
    pub fn plane(title: String, series: Vec<Series>) -> Self {
        Self { title, x_label: "I", y_label: "Q", logarithmic: false, series }
    }

    /// A modem's points, coloured by their first two bits; or every symbol of its codewords.
    pub fn constellation(name: &str, words: &Constellation) -> Self {
        let symbols: Vec<_> = words.codewords().flatten().copied().collect();
        let bits = words.bits().min(2);
        let group = |(i, symbols)| Series::scatter(&format!("labels {i:0bits$b}…"), symbols);
        let series = symbols.chunks(symbols.len() >> bits).enumerate().map(group).collect();
        Self::plane(format!("The constellation of {name}"), series)
    }

    /// Curves on linear axes.
    pub fn lines(title: &str, [x_label, y_label]: [&'static str; 2], series: Vec<Series>) -> Self {
        Self { title: title.to_owned(), x_label, y_label, logarithmic: false, series }
    }

    pub fn to_svg(&self) -> String {
        const MIDDLE: &str = "text-anchor='middle'";
        let height = |y: f64| if self.logarithmic { y.log10() } else { y };
        let all = || self.series.iter().flat_map(|series| &series.points);
        let (across, up, inset) = if self.series.iter().all(|series| series.style == Style::Points)
        {
            let both =
                || Axis::around(all().flat_map(|&(x, y)| [x, y, -x, -y]).map(|x| 1.05 * x), 1e-6);
            (both(), both(), (RIGHT - LEFT - (BOTTOM - TOP)) / 2.0)
        } else {
            let up = Axis::around(
                all().map(|point| height(point.1)),
                if self.logarithmic { 1.0 } else { 1e-6 },
            );
            (Axis::around(all().map(|point| point.0), 1e-6), up, 0.0)
        };
        let left = LEFT + inset;
        let right = RIGHT - inset;
        let x = |value| left + (right - left) * across.place(value);
        let y = |value| BOTTOM - (BOTTOM - TOP) * up.place(value);
        let mut parts = vec![
            "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 720 520' font-family='sans-serif' font-size='13'>".to_owned(),
            "<rect width='720' height='520' fill='white'/>".to_owned(),
            text((LEFT + RIGHT) / 2.0, 26.0, "text-anchor='middle' font-size='15'", &self.title),
            text((LEFT + RIGHT) / 2.0, BOTTOM + 40.0, MIDDLE, self.x_label),
            text(-(TOP + BOTTOM) / 2.0, left - 53.0, "text-anchor='middle' transform='rotate(-90)'", self.y_label),
        ];
        for tick in across.ticks() {
            parts.extend([
                line([(x(tick), TOP), (x(tick), BOTTOM)], "stroke='#ddd'"),
                text(x(tick), BOTTOM + 18.0, MIDDLE, &tick.to_string()),
            ]);
        }
        for tick in up.ticks() {
            let label = if self.logarithmic { format!("1e{tick}") } else { tick.to_string() };
            parts.extend([
                line([(left, y(tick)), (right, y(tick))], "stroke='#ddd'"),
                text(left - 8.0, y(tick) + 4.0, "text-anchor='end'", &label),
            ]);
        }
        for (i, (series, colour)) in self.series.iter().zip(COLOURS.iter().cycle()).enumerate() {
            let dashes = if series.style == Style::Dashed { " stroke-dasharray='6 4'" } else { "" };
            let pen = format!("stroke='{colour}' stroke-width='1.8'{dashes}");
            let points: Vec<_> = series
                .points
                .iter()
                .filter(|p| height(p.1).is_finite())
                .map(|&(a, b)| (x(a), y(height(b))))
                .collect();
            let dots =
                points.iter().filter(|_| matches!(series.style, Style::Dotted | Style::Points));
            parts.extend(dots.map(|(x, y)| {
                let radius = if points.len() > CROWD { 1.2 } else { 3.0 };
                format!("<circle cx='{x:.1}' cy='{y:.1}' r='{radius}' fill='{colour}'/>")
            }));
            parts.extend(series.bars.iter().map(|&(at, low, high)| {
                line([(x(at), y(height(low))), (x(at), y(height(high)))], &pen)
            }));
            let left = LEFT + 210.0 * (i % 3) as f64;
            let top = BOTTOM + 60.0 + 18.0 * (i / 3) as f64;
            parts.extend((series.style != Style::Points).then(|| line(points, &pen)));
            parts.extend([
                line([(left, top), (left + 24.0, top)], &pen),
                text(left + 30.0, top + 4.0, "", &series.name),
            ]);
        }
        parts.join("\n") + "\n</svg>\n"
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    #[test]
    fn users_text_stays_text() {
        let series =
            vec![Series::new("</text><script>", vec![(0.0, 1.0), (1.0, 0.0)], Style::Line)];
        let svg = Plot {
            title: "a & b\u{1}".into(),
            x_label: "x",
            y_label: "y",
            logarithmic: true,
            series,
        }
        .to_svg();
        assert!(
            svg.contains("a &amp; b<")
                && !svg.contains("<script")
                && !svg.contains("NaN")
                && !svg.contains("inf")
        );
    }
}
