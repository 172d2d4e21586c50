//! What a line chart or a scatter plot shows.

use num_complex::Complex32;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::csv::csv;
use crate::modem::Constellation;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Style {
    Line,
    Dashed,
    /// A line with a dot at each point.
    Dotted,
    /// Dots alone. A plot of only these has the same scale on both axes.
    Points,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Series {
    pub name: String,
    pub points: Vec<(f64, f64)>,
    pub style: Style,
    /// For each point, the ends of its interval in y. Empty if none has one.
    pub intervals: Vec<Option<[f64; 2]>>,
    /// For each point, the probability that its dot's area shows. Empty if they are all alike.
    pub probabilities: Vec<f64>,
}

impl Series {
    /// Points that are not finite are left out.
    pub fn new(name: &str, mut points: Vec<(f64, f64)>, style: Style) -> Self {
        points.retain(|(x, y)| x.is_finite() && y.is_finite());
        let (intervals, probabilities) = Default::default();
        Self { name: name.to_owned(), points, style, intervals, probabilities }
    }

    /// Points as x, y and perhaps the interval of y.
    pub fn measured(
        name: &str,
        points: impl IntoIterator<Item = (f64, f64, Option<[f64; 2]>)>,
    ) -> Self {
        let finite = points.into_iter().filter(|(x, y, _)| x.is_finite() && y.is_finite());
        let (points, intervals) = finite.map(|(x, y, interval)| ((x, y), interval)).unzip();
        Self { intervals, ..Self::new(name, points, Style::Dotted) }
    }

    pub fn scatter(name: &str, symbols: &[Complex32]) -> Self {
        Self::new(name, symbols.iter().map(|x| (x.re.into(), x.im.into())).collect(), Style::Points)
    }

    pub(super) fn interval(&self, point: usize) -> Option<[f64; 2]> {
        *self.intervals.get(point)?
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Plot {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    /// Whether the y axis is logarithmic. If so, a zero shows only as the upper end of its interval.
    pub logarithmic: bool,
    pub series: Vec<Series>,
}

impl Plot {
    /// Symbols in the complex plane.
    pub fn plane(title: String, series: Vec<Series>) -> Self {
        Self::lines(&title, ["I", "Q"], series)
    }

    /// A modem's points, coloured by their first two bits; or every symbol of its codewords.
    pub fn constellation(name: &str, words: &Constellation) -> Self {
        let symbols: Vec<_> = words.codewords().flatten().copied().collect();
        let bits = words.bits().min(2);
        let shaped = words.ask().map(|_| words.probabilities()).unwrap_or_default();
        let size = symbols.len() >> bits;
        let group = |(i, symbols)| Series {
            probabilities: shaped.iter().skip(i * size).take(size).map(|&p| p.into()).collect(),
            ..Series::scatter(&format!("labels {i:0bits$b}…"), symbols)
        };
        let series = symbols.chunks(size).enumerate().map(group).collect();
        let key = if shaped.is_empty() { "" } else { "; area is probability" };
        Self::plane(format!("The constellation of {name}{key}"), series)
    }

    /// Curves on linear axes.
    pub fn lines(title: &str, labels: [&str; 2], series: Vec<Series>) -> Self {
        let [x_label, y_label] = labels.map(str::to_owned);
        Self { title: title.to_owned(), x_label, y_label, logarithmic: false, series }
    }

    /// A row for each point.
    pub fn to_csv(&self) -> String {
        let rows = self.series.iter().flat_map(|series| {
            series.points.iter().enumerate().map(move |(i, (x, y))| {
                let [low, high] = [0, 1].map(|end| json!(series.interval(i).map(|own| own[end])));
                let probability: Value = json!(series.probabilities.get(i));
                vec![json!(series.name), json!(x), json!(y), low, high, probability]
            })
        });
        csv(&["curve", "x", "y", "y_low", "y_high", "probability"], rows)
    }

    /// Its title as part of a file's name.
    pub fn slug(&self) -> String {
        let words = self.title.split(|c: char| !c.is_ascii_alphanumeric());
        let words = words.filter(|word| !["", "The", "the"].contains(word)).take(6);
        let mut slug = Vec::from_iter(words).join("-").to_lowercase();
        slug.truncate(60);
        if slug.is_empty() { "plot".into() } else { slug }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::modem::Ask;

    #[test]
    fn a_shaped_constellation_gives_each_points_probability() {
        let words = Constellation::shaped(Ask::new(vec![1.0, 3.0], vec![0.8, 0.2]).unwrap());
        let plot = Plot::constellation("x", &words);
        for series in &plot.series {
            for ((x, y), found) in series.points.iter().zip(&series.probabilities) {
                let level = |at: &f64| if at.abs() < 0.8 { 0.4 } else { 0.1 };
                assert!((found - level(x) * level(y)).abs() < 1e-6);
            }
        }
        assert_eq!(plot.to_csv().lines().filter(|line| !line.ends_with(',')).count(), 17);
    }
}
