//! Works out why frames do not arrive, from what the receiver and its radio have seen.

use serde::Serialize;

use crate::base::math::to_db;
use crate::base::units::si;
use crate::model::Modem;
use crate::modem::information::shannon_snr_db;
use crate::ofdm::{Numerology, symbol_period};
use crate::phy::{Efficiency, Failure, Monitor, Statistics, Symptoms};
use crate::radio::device::Health;

/// Noise alone passes for a burst less often than once in this number of samples.
const FALSE_BURST_SAMPLES: u64 = 10_000_000;
/// Our codes work within the first of these gaps, in dB, of Shannon's limit, and frames with no code within the second.
const MARGINS_DB: [f64; 2] = [7.0, 15.0];
/// Version 2 frames of 1,500 bytes work this far above Shannon's limit for their channel, in dB. The
/// shortest need up to the second figure.
const FRAME_MARGINS_DB: [f64; 2] = [2.0, 4.0];

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    NoSignal,
    Clipping,
    NoHeader,
    Offset,
    MissingModel,
    LowSnr,
    SlowCpu,
    Damage,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Diagnosis {
    pub cause: Cause,
    /// What was seen, and the remedy.
    pub message: String,
}

/// Everything known at one moment.
#[derive(Clone, Debug, Default)]
pub(crate) struct Evidence {
    pub statistics: Statistics,
    pub symptoms: Symptoms,
    pub health: Health,
}

#[derive(Clone, Copy)]
pub(crate) struct Diagnoser {
    pub numerology: Numerology,
    pub rate: f64,
    /// A relay or a trainer needs only the headers.
    pub decodes: bool,
}

/// What the sender uses and this end lacks.
pub(crate) fn missing_files(statistics: &Statistics) -> Vec<String> {
    let modems = statistics.missing_modems.iter().map(|id| {
        format!("The sender uses the model with fingerprint {id:08x}, which is not here; give its file with --modem.")
    });
    let codes = statistics.missing_codes.iter().map(|id| {
        format!("The sender uses the code with fingerprint {id:04x}, which is not here; give its alist file with --code, or likewise its .proto file or its nr-K-N.")
    });
    let version = statistics
        .newer_version
        .map(|v| format!("The sender uses frame format {v}; upgrade Mynah here."));
    modems.chain(codes).chain(version).collect()
}

fn found(cause: Cause, message: impl Into<String>) -> Option<Diagnosis> {
    Some(Diagnosis { cause, message: message.into() })
}

impl Evidence {
    pub fn gather(monitor: &Monitor, health: Health) -> Self {
        Self { statistics: monitor.statistics(), symptoms: monitor.symptoms(), health }
    }

    /// The radio's count of clipped values includes this node's own echoes, so it tells only
    /// where there are none.
    pub fn shows_clipping(&self) -> bool {
        self.symptoms.clipped > 0 || (self.health.samples_clipped > 0 && self.symptoms.echoes == 0)
    }
}

impl Diagnoser {
    /// Frames that got as far as this node takes them.
    pub fn arrivals(&self, statistics: &Statistics) -> u64 {
        if self.decodes { statistics.frames_valid } else { statistics.headers_valid }
    }

    /// The first cause, along the signal's way, of what was lost between two moments.
    pub fn diagnose(&self, then: &Evidence, now: &Evidence) -> Option<Diagnosis> {
        let new = |count: fn(&Evidence) -> u64| count(now) - count(then);
        let samples = new(|e| e.statistics.samples);
        let bursts = new(|e| e.statistics.frames_detected);
        let headers = new(|e| e.statistics.headers_valid);
        let missing = missing_files(&now.statistics);
        let failures = headers
            .saturating_sub(self.arrivals(&now.statistics) - self.arrivals(&then.statistics));
        if samples == 0 {
            found(Cause::NoSignal, "No samples came at all; check the radio, or the file or pipe.")
        } else if 2 * new(|e| e.symptoms.foreign) > failures {
            found(Cause::MissingModel, missing.join("\n"))
        } else if new(|e| e.health.overloads) > 0 && headers > 0 {
            let rate = si(self.rate, "S/s");
            found(
                Cause::SlowCpu,
                format!(
                    "The CPU is too slow for {rate}, and frames were dropped unread; lower --rate or --iterations, or see `mynah bench`."
                ),
            )
        } else if 10 * new(|e| e.symptoms.clipped) > bursts {
            found(
                Cause::Clipping,
                "The signal is clipping; lower the receive gain, or add an attenuator.",
            )
        } else if headers == 0 {
            self.without_headers(
                &now.symptoms,
                [samples, bursts, new(|e| e.symptoms.unreadable), new(|e| e.symptoms.strays)],
            )
        } else if failures > 0 && 2 * new(|e| e.symptoms.cut) > failures {
            found(
                Cause::Damage,
                "Frames were cut short: the samples have gaps or end early, or another sender broke in.",
            )
        } else if failures > 0 && 2 * new(|e| e.symptoms.decayed) > failures {
            found(
                Cause::Damage,
                "Frames begin well and then decay: the sample clocks are too far apart, the channel changes within a frame, or something interferes. Check --rate at both ends, or lower --payload.",
            )
        } else if failures > 0 && 2 * new(|e| e.symptoms.inconsistent) > failures {
            found(
                Cause::Damage,
                "Headers pass their check, but their lengths, efficiencies and modems do not fit together; check that both ends have the same OFDM settings.",
            )
        } else if failures > 0 {
            Self::without_payloads(&now.symptoms)
        } else {
            None
        }
    }

    fn without_headers(
        &self,
        symptoms: &Symptoms,
        [samples, bursts, unreadable, strays]: [u64; 4],
    ) -> Option<Diagnosis> {
        let fft = self.numerology.fft;
        let hz = |cycles: f64| si((cycles * self.rate / 1e3).round() * 1e3, "Hz");
        let period = symbol_period(&symptoms.loudest);
        // A long preamble repeats over whole numbers of symbols.
        let is_foreign = |&period: &usize| period != fft && (bursts == 0 || period % fft != 0);
        if strays > unreadable {
            found(
                Cause::Offset,
                format!(
                    "The carrier offset is out of range: bursts come {} from the centre, and up to {} can be followed. Move --freq by that much, or raise --rate.",
                    hz(symptoms.stray_offset),
                    hz(self.numerology.offset_range())
                ),
            )
        } else if let Some(period) = period.filter(is_foreign) {
            let rate = si((self.rate * fft as f64 / period as f64).round(), "S/s");
            let seen = if bursts > 0 { "No header was valid" } else { "No burst was detected" };
            let other = if period.is_power_of_two() && period >= 64 {
                format!(", or --subcarriers {period}")
            } else {
                String::new()
            };
            found(
                Cause::NoHeader,
                format!(
                    "{seen}, but something like OFDM arrives, with symbols of {period} samples and not {fft}. The sender may have --rate {rate}{other}; give both ends the same."
                ),
            )
        } else if unreadable > 0 || period.is_some() {
            found(
                Cause::NoHeader,
                "Bursts came but no header was valid; check that both ends have the same rate and OFDM settings.",
            )
        } else if bursts > 2 + samples / FALSE_BURST_SAMPLES {
            found(
                Cause::LowSnr,
                "The SNR is too low even for headers; raise the gain, lower --rate, or send with a lower --efficiency.",
            )
        } else {
            let level = to_db(symptoms.loudest_power.into()).max(-200.0).round() as i32;
            found(
                Cause::NoSignal,
                format!(
                    "No burst was detected, and the level was at most {level} dBFS; check the sender, the frequency, the antenna port and the gain."
                ),
            )
        }
    }

    fn without_payloads(symptoms: &Symptoms) -> Option<Diagnosis> {
        match *symptoms.failed.as_ref()? {
            Failure::Blocks { ref modem, code_rate, snr_db } => {
                Self::failed_blocks(modem, code_rate, snr_db)
            }
            Failure::Frame { efficiency, capacity, snr_db } => {
                Self::failed_frame(efficiency, capacity, snr_db)
            }
        }
    }

    fn failed_frame(efficiency: Efficiency, capacity: f64, snr_db: f64) -> Option<Diagnosis> {
        // The SNR of the flat channel that carries as much.
        let effective_db = shannon_snr_db(capacity);
        let [usual_db, most_db] = FRAME_MARGINS_DB;
        if effective_db > efficiency.shannon_snr_db() + most_db {
            return Self::damaged(snr_db);
        }
        let works = |lower: &Efficiency| {
            *lower < efficiency && lower.shannon_snr_db() + usual_db <= effective_db
        };
        let advice = Efficiency::all()
            .filter(works)
            .last()
            .map_or("lower --rate".into(), |lower| format!("send with --efficiency {lower}"));
        found(
            Cause::LowSnr,
            format!(
                "The SNR is too low for efficiency {efficiency}: at {snr_db:.1} dB this channel carries at most {capacity:.2} bits a symbol. Raise the gain, or {advice}."
            ),
        )
    }

    fn failed_blocks(modem: &Modem, code_rate: f64, snr_db: f64) -> Option<Diagnosis> {
        let limit_db = shannon_snr_db(modem.efficiency() * code_rate);
        if snr_db < limit_db + MARGINS_DB[usize::from(code_rate > 0.99)] {
            found(
                Cause::LowSnr,
                format!(
                    "The SNR is too low for {} at code rate {code_rate:.2}: payloads failed their check at {snr_db:.1} dB. It takes a few dB over Shannon's {limit_db:.1}; raise the gain, or send fewer bits a symbol.",
                    modem.name()
                ),
            )
        } else {
            Self::damaged(snr_db)
        }
    }

    fn damaged(snr_db: f64) -> Option<Diagnosis> {
        found(
            Cause::Damage,
            format!(
                "Payloads failed their check though the SNR was {snr_db:.1} dB; look for interference, deep fades, or a sender that underflows."
            ),
        )
    }
}
