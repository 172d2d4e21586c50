//! Draws a plot as one self-contained SVG.

use super::escape::escaped;
use super::plot::{Plot, Series, Style};

/// The frame of the axes on a page that is 720 wide. The legend lies below it.
const LEFT: f64 = 75.0;
const RIGHT: f64 = 700.0;
const TOP: f64 = 45.0;
const BOTTOM: f64 = 430.0;
const LEGEND_ROW: f64 = 18.0;
/// The characters that fit in a row of the legend, and in the title at its full size.
const LEGEND_WIDTH: usize = 78;
const TITLE_WIDTH: usize = 85;
/// More dots than this are drawn small.
const CROWD: usize = 300;
/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const COLOURS: [&str; 6] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#555555"];
const MIDDLE: &str = "text-anchor='middle'";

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
        let first = (low / step + 0.01).floor() as i64;
        Self {
            first,
            last: ((high / step - 0.01).ceil() as i64).max(first.saturating_add(1)),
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

fn power_of_ten(exponent: f64) -> String {
    let raised = |c: char| c.to_digit(10).and_then(|d| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(d as usize));
    let digits: String = exponent.to_string().chars().map(|c| raised(c).unwrap_or('⁻')).collect();
    if exponent == 0.0 { "1".into() } else { format!("10{digits}") }
}

/// Turns values into places on the page.
struct Frame {
    across: Axis,
    up: Axis,
    logarithmic: bool,
    left: f64,
    right: f64,
    /// The largest probability that a dot shows, and that dot's radius.
    largest: (f64, f64),
}

impl Frame {
    fn of(plot: &Plot) -> Self {
        let height = |y: f64| if plot.logarithmic { y.log10() } else { y };
        let all = || plot.series.iter().flat_map(|series| &series.points);
        let is_plane = plot.series.iter().all(|series| series.style == Style::Points);
        let both =
            || Axis::around(all().flat_map(|&(x, y)| [x, y, -x, -y]).map(|x| 1.05 * x), 1e-6);
        let (across, up, inset) = if is_plane {
            (both(), both(), (RIGHT - LEFT - (BOTTOM - TOP)) / 2.0)
        } else {
            let ends = plot.series.iter().flat_map(|own| own.intervals.iter().flatten().flatten());
            let heights = all().map(|point| point.1).chain(ends.copied()).map(height);
            let up = Axis::around(heights, if plot.logarithmic { 1.0 } else { 1e-6 });
            (Axis::around(all().map(|point| point.0), 1e-6), up, 0.0)
        };
        let likeliest =
            plot.series.iter().flat_map(|own| &own.probabilities).fold(0.0, |a, b| b.max(a));
        let largest = (likeliest, 0.36 * (BOTTOM - TOP) / (all().count() as f64).sqrt().max(6.0));
        Self {
            across,
            up,
            logarithmic: plot.logarithmic,
            left: LEFT + inset,
            right: RIGHT - inset,
            largest,
        }
    }

    fn x(&self, value: f64) -> f64 {
        self.left + (self.right - self.left) * self.across.place(value)
    }

    fn y(&self, value: f64) -> f64 {
        let height = if self.logarithmic { value.max(0.0).log10() } else { value };
        BOTTOM - (BOTTOM - TOP) * self.up.place(height)
    }

    fn draw_axes(&self, parts: &mut Vec<String>) {
        for tick in self.across.ticks() {
            let x = self.x(tick);
            parts.push(line([(x, TOP), (x, BOTTOM)], "stroke='#ddd'"));
            parts.push(text(x, BOTTOM + 18.0, MIDDLE, &tick.to_string()));
        }
        let rule = |y: f64, pen: &str| line([(self.left, y), (self.right, y)], pen);
        for tick in self.up.ticks() {
            let (value, label) = match self.logarithmic {
                true => (10f64.powf(tick), power_of_ten(tick)),
                false => (tick, tick.to_string()),
            };
            if self.logarithmic && self.up.step == 1.0 && (tick as i64) < self.up.last {
                parts.extend(
                    (2..10).map(|m| rule(self.y(f64::from(m) * value), "stroke='#f3f3f3'")),
                );
            }
            parts.push(rule(self.y(value), "stroke='#ddd'"));
            parts.push(text(self.left - 8.0, self.y(value) + 4.0, "text-anchor='end'", &label));
        }
    }

    fn draw(&self, series: &Series, (colour, pen): (&str, &str), parts: &mut Vec<String>) {
        let thin = format!("stroke='{colour}' stroke-width='1'");
        let mut drawn = Vec::new();
        for (i, &(across, up)) in series.points.iter().enumerate() {
            let (x, y, is_shown) = (self.x(across), self.y(up), !self.logarithmic || up > 0.0);
            match series.interval(i).map(|ends| ends.map(|end| self.y(end))) {
                Some([low, high]) if is_shown => {
                    let caps = [
                        (x - 3.0, low),
                        (x + 3.0, low),
                        (x, low),
                        (x, high),
                        (x - 3.0, high),
                        (x + 3.0, high),
                    ];
                    parts.push(line(caps, &thin));
                }
                Some([_, high]) => parts.push(line(
                    [(x - 4.0, high), (x + 4.0, high), (x, high + 7.0), (x - 4.0, high)],
                    &thin,
                )),
                None => {}
            }
            drawn.extend(is_shown.then_some((x, y)));
            if is_shown && matches!(series.style, Style::Dotted | Style::Points) {
                let radius = match series.probabilities.get(i) {
                    Some(share) => (self.largest.1 * (share / self.largest.0).sqrt()).max(0.5),
                    None if series.points.len() > CROWD => 1.2,
                    None => 3.0,
                };
                parts.push(format!(
                    "<circle cx='{x:.1}' cy='{y:.1}' r='{radius:.1}' fill='{colour}'/>"
                ));
            }
        }
        parts.extend((series.style != Style::Points).then(|| line(drawn, pen)));
    }
}

impl Plot {
    pub fn to_svg(&self) -> String {
        let frame = Frame::of(self);
        let longest =
            self.series.iter().map(|series| series.name.chars().count()).max().unwrap_or(0);
        let columns = (LEGEND_WIDTH / longest.max(1)).clamp(1, 3);
        let row_at = |row: usize| BOTTOM + 60.0 + LEGEND_ROW * row as f64;
        let rows = self.series.len().div_ceil(columns);
        let is_bound = |own: &Series| {
            (0..own.points.len()).any(|i| own.points[i].1 <= 0.0 && own.interval(i).is_some())
        };
        let has_bounds = self.logarithmic && self.series.iter().any(is_bound);
        let height = row_at(rows + usize::from(has_bounds)).max(520.0);
        let title_size =
            15 * TITLE_WIDTH / self.title.chars().count().clamp(TITLE_WIDTH, 2 * TITLE_WIDTH);
        let mut parts = vec![
            format!(
                "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 720 {height}' font-family='sans-serif' font-size='13'>"
            ),
            format!("<rect width='720' height='{height}' fill='white'/>"),
            text(
                (LEFT + RIGHT) / 2.0,
                26.0,
                &format!("{MIDDLE} font-size='{title_size}'"),
                &self.title,
            ),
            text((LEFT + RIGHT) / 2.0, BOTTOM + 40.0, MIDDLE, &self.x_label),
            text(
                -(TOP + BOTTOM) / 2.0,
                frame.left - 53.0,
                "text-anchor='middle' transform='rotate(-90)'",
                &self.y_label,
            ),
        ];
        frame.draw_axes(&mut parts);
        for (i, (series, colour)) in self.series.iter().zip(COLOURS.iter().cycle()).enumerate() {
            // Once the colours are used up, dashes tell the curves apart.
            let is_dashed = series.style == Style::Dashed || i / COLOURS.len() % 2 == 1;
            let dashes = if is_dashed { " stroke-dasharray='6 4'" } else { "" };
            let pen = format!("stroke='{colour}' stroke-width='1.8'{dashes}");
            frame.draw(series, (colour, &pen), &mut parts);
            let left = LEFT + (RIGHT - LEFT) * (i % columns) as f64 / columns as f64;
            let top = row_at(i / columns);
            if !series.name.is_empty() {
                parts.push(line([(left, top), (left + 24.0, top)], &pen));
                parts.push(text(left + 30.0, top + 4.0, "", &series.name));
            }
        }
        let bound = "▽ No error was seen. The rate is below this, with 95% confidence.";
        parts
            .extend(has_bounds.then(|| text(LEFT + 6.0, row_at(rows) + 4.0, "fill='#555'", bound)));
        parts.join("\n") + "\n</svg>\n"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn users_text_stays_text_and_a_zero_shows_as_a_bound() {
        let points = [(0.0, 1.0, None), (1.0, 0.0, Some([0.0, 0.02]))];
        let series = vec![Series::measured("</text><script>", points)];
        let svg =
            Plot { logarithmic: true, ..Plot::lines("a & b\u{1}", ["x", "y"], series) }.to_svg();
        assert!(
            ["a &amp; b<", "No error was seen", ">10⁻²<"].iter().all(|part| svg.contains(part))
        );
        assert!(["<script", "NaN", "inf"].iter().all(|part| !svg.contains(part)));
    }
}
