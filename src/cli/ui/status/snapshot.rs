//! A node at one moment, as figures, a line, JSON and plots.

use num_complex::Complex32;
use serde_json::{Value, json};

use crate::base::units::si;
use crate::cli::ui::summary::merged;
use crate::node::{Diagnosis, Evidence};
use crate::phy::{Efficiency, View};
use crate::report::Trace;
use crate::report::{Plot, Series, Style};

#[derive(Default)]
pub(super) struct Snapshot {
    pub title: String,
    pub seconds: f64,
    pub rate: f64,
    pub decodes: bool,
    pub evidence: Evidence,
    pub view: View,
    /// dBFS in a bin against MHz.
    pub spectrum: Vec<(f64, f64)>,
    pub headroom: Option<f64>,
    pub diagnosis: Option<Diagnosis>,
    pub notes: Notes,
}

impl Snapshot {
    /// Each one's name and value, and whether that is bad news.
    pub fn figures(&self) -> Vec<(&'static str, String, bool)> {
        let Evidence { statistics, health, .. } = &self.evidence;
        let quality = self.view.quality;
        let known = |text: Option<String>| text.unwrap_or("-".into());
        let fault = |name, count: u64| (name, count.to_string(), count > 0);
        let clipping = self.evidence.shows_clipping();
        vec![
            ("Frames detected", statistics.frames_detected.to_string(), false),
            ("Headers passed", statistics.headers_valid.to_string(), false),
            (
                "Frames delivered",
                known(self.decodes.then(|| statistics.frames_valid.to_string())),
                false,
            ),
            ("Efficiency", known(statistics.efficiency.map(|bits| format!("{bits} bits"))), false),
            ("Es/N0", known(quality.map(|q| format!("{:.1} dB", q.snr_db))), false),
            ("Level", known(quality.map(|q| format!("{:.1} dBFS", q.level_dbfs))), false),
            (
                "Carrier offset",
                known(quality.map(|q| si((q.carrier_offset * self.rate).round(), "Hz"))),
                false,
            ),
            (
                "Clock offset",
                known(statistics.quality().map(|q| format!("{:.1} ppm", q.clock_ppm))),
                false,
            ),
            ("Clipping", if clipping { "yes" } else { "no" }.into(), clipping),
            fault("Overflows", health.overflows),
            fault("Underflows", health.underflows + health.late_bursts),
            (
                "CPU headroom",
                known(self.headroom.map(|free| format!("{:.0}%", 100.0 * free))),
                self.headroom.is_some_and(|free| free < 0.15),
            ),
        ]
    }

    pub fn to_line(&self) -> String {
        let known = self.figures().into_iter().filter(|(_, value, _)| value != "-");
        let mut parts = vec![format!("{:.0} s", self.seconds)];
        parts.extend(known.map(|(name, value, _)| format!("{name} {value}")));
        parts.extend(Some(self.notes.line.clone()).filter(|line| !line.is_empty()));
        parts.extend(self.diagnosis.iter().map(|found| found.message.replace('\n', " ")));
        parts.join(" | ")
    }

    pub fn to_json(&self) -> Value {
        let Evidence { statistics, health, .. } = &self.evidence;
        let quality = self.view.quality;
        let own = json!({
            "seconds": self.seconds,
            "samples": statistics.samples,
            "frames_detected": statistics.frames_detected,
            "headers_valid": statistics.headers_valid,
            "frames_valid": statistics.frames_valid,
            "frames_too_weak": statistics.frames_too_weak,
            "efficiency": statistics.efficiency.map(Efficiency::bits),
            "snr_db": quality.map(|q| q.snr_db),
            "level_dbfs": quality.map(|q| q.level_dbfs),
            "cfo_hz": quality.map(|q| q.carrier_offset * self.rate),
            "clock_ppm": statistics.quality().map(|q| q.clock_ppm),
            "clipping": self.evidence.shows_clipping(),
            "cpu_headroom": self.headroom,
            "bmi": self.notes.training.points().last().map(|point| point.1),
            "status": self.notes.line,
            "diagnosis": self.diagnosis,
        });
        merged([own, json!(health)])
    }

    /// The symbols of a late frame, or of one in each stream, with their names.
    pub fn clouds(&self) -> Vec<(String, &[Complex32])> {
        let Some(streams) = &self.view.streams else {
            return vec![("equalised".into(), &self.view.symbols)];
        };
        let named = streams.iter().zip(1..);
        named
            .map(|((own, snr_db), number)| (format!("stream {number}, {snr_db:.1} dB"), &own[..]))
            .collect()
    }

    /// Those that have anything to show.
    pub fn plots(&self) -> Vec<Plot> {
        let curve = |title, axes, name, points: &[(f64, f64)]| {
            Plot::lines(title, axes, vec![Series::new(name, points.to_vec(), Style::Line)])
        };
        let plots = [
            Plot::plane(
                "Symbols of a late frame".into(),
                self.clouds().iter().map(|(name, own)| Series::scatter(name, own)).collect(),
            ),
            curve(
                "SNR by subcarrier",
                ["subcarrier", "Es/N0, dB"],
                "that frame",
                &self.view.subcarriers,
            ),
            curve("Spectrum", ["MHz from the centre", "dBFS in a bin"], "received", &self.spectrum),
            curve(
                "Training",
                ["frames", "BMI, bits a symbol"],
                "measured",
                &self.notes.training.points(),
            ),
        ];
        plots.into_iter().filter(|plot| !plot.series[0].points.is_empty()).collect()
    }
}

/// What the command tells the display.
#[derive(Clone, Default)]
pub(super) struct Notes {
    pub line: String,
    /// BMI in bits against the percentage done.
    pub training: Trace,
}
