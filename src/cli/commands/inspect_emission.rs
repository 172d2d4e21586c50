//! What `mynah inspect` says of a recording before it goes on the air.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use serde_json::{Value, json};

use crate::base::error::Result;
use crate::base::units::si;
use crate::cli::ui::console::Console;
use crate::radio::RxStream;
use crate::report::{Plot, Series, Style};
use crate::waveform::{Compliance, Emission, Mask};

/// The shares of the time for which the peaks' level is given, and their names.
const SHARES: [(f64, &str); 4] =
    [(1e-2, "1%"), (1e-3, "0.1%"), (1e-4, "0.01%"), (0.0, "the highest")];
/// A file at more times the signal's rate would need a very long FFT.
const MOST_RATIO: f64 = 64.0;

pub(super) struct EmissionCheck {
    emission: Arc<Mutex<Emission>>,
    mask: (String, Mask),
    /// The signal's.
    rate: f64,
}

impl EmissionCheck {
    /// It measures a `stream`'s file as that is read. Without the file of a `mask`, that is 802.11's.
    pub fn attach(stream: &mut RxStream, mask: Option<&Path>) -> Result<Self> {
        let rate = stream.info.rate;
        let mask = match mask {
            Some(path) => (path.display().to_string(), Mask::open(path, rate)?),
            None => ("802.11's".into(), Mask::wifi()),
        };
        let conversion =
            stream.info.origin.as_ref().map(|origin| origin.conversion).unwrap_or_default();
        let ratio = conversion.file_rate.map_or(1.0, |own| own / rate);
        let centre = conversion.shift / rate * if conversion.swapped { -1.0 } else { 1.0 };
        let emission = Arc::new(Mutex::new(Emission::new(ratio.min(MOST_RATIO), centre)));
        let fed = emission.clone();
        if ratio <= MOST_RATIO {
            stream.source.tap(Box::new(move |samples| {
                fed.lock().unwrap_or_else(PoisonError::into_inner).take(samples)
            }));
        }
        Ok(Self { emission, mask, rate })
    }

    /// Prints and plots what it has found, and returns that as JSON. `duty` is the share of the time that the sender is
    /// on, if that is known.
    pub fn report(&self, duty: Option<f64>, console: &Console) -> Result<Value> {
        let (emission, (name, mask), rate) =
            (self.emission.lock().unwrap_or_else(PoisonError::into_inner), &self.mask, self.rate);
        let (spectrum, on) = (&emission.spectrum, duty.unwrap_or(1.0));
        let (occupied, aclr_db) =
            (spectrum.occupied().map(|width| width * rate), spectrum.aclr_db());
        console.say(format_args!(
            "Emission  99% of the power in {}; {}; {}",
            occupied.map_or("no band".into(), |hz| si(hz, "Hz")),
            aclr_db.map_or("no ACLR, which needs 3 times --rate in the file".into(), |db| format!(
                "ACLR {db:.1} dB"
            )),
            duty.map_or("no duty cycle, as no burst stands out".into(), |duty| format!(
                "on for {:.1}% of the time",
                100.0 * duty
            )),
        ))?;
        let peaks = SHARES.map(|(share, name)| Some((share, name, emission.peak_db(on, share)?)));
        let each =
            Vec::from_iter(peaks.iter().flatten().map(|(_, name, db)| format!("{name} {db:.1}")));
        console.say(format_args!(
            "Peaks     dB over the mean: {}",
            if each.is_empty() { "none".into() } else { each.join(", ") }
        ))?;
        let compliance = mask.check(spectrum, rate);
        let verdict = compliance.map_or(
            "cannot be checked, as the file's band ends too soon".into(),
            |Compliance { passes, margin_db, offset_hz }| {
                let place = format!("{:.1} dB at {}", margin_db.abs(), si(offset_hz, "Hz"));
                match passes {
                    Some(true) => format!("is kept, by {place}"),
                    Some(false) => format!("is broken, by {place}"),
                    None => {
                        format!("is kept by {place}, but the file's band ends before the mask does")
                    }
                }
            },
        );
        console.say(format_args!("Mask      {name} {verdict}"))?;

        let levels = spectrum.relative_db();
        let line = |name, level: &dyn Fn(f64, f64) -> f64, style| {
            Series::new(
                name,
                levels.iter().map(|&(x, db)| (x * rate / 1e6, level(x, db))).collect(),
                style,
            )
        };
        let series = || {
            vec![
                line("the file", &|_, db| db, Style::Line),
                line("the mask", &|x, _| mask.level_db(x), Style::Dashed),
            ]
        };
        if compliance.is_some() {
            console
                .plot(|| Plot::lines("Spectrum and mask", ["MHz from the centre", "dB"], series()));
            let series = || vec![Series::new("", emission.peaks(on), Style::Line)];
            console.plot(|| Plot {
                logarithmic: true,
                ..Plot::lines("Peaks", ["dB over the mean", "share of the time above"], series())
            });
        }
        let peaks = Vec::from_iter(
            peaks.iter().flatten().map(|(share, _, db)| json!({ "share": share, "db": db })),
        );
        Ok(
            json!({ "occupied_bandwidth_hz": occupied, "aclr_db": aclr_db, "duty_cycle": duty, "peaks": peaks, "mask": compliance }),
        )
    }
}
