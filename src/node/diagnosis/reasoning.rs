//! Goes through the causes along the signal's way, and stops at the first that the evidence bears out.

use super::distortion::Spoilt;
use super::evidence::{Cause, Diagnosis, Evidence, found};
use super::interference::{self, Background, Beside};
use super::payloads::{self, HIGH_LEVEL_DB, more_signal};
use super::trials::{self, Hearing, shift_flag};
use super::{foreign, troubles};
use crate::base::units::si;
use crate::ofdm::{Neighbour, Numerology, is_bursty};
use crate::phy::Statistics;
use crate::radio::recording::{Conversion, Origin, Resemblance};

/// Noise alone passes for a burst less often than once in this number of samples.
const FALSE_BURST_SAMPLES: u64 = 10_000_000;
/// Levels in dBFS that no converter gives, and that not even its raw integers reach.
const IMPOSSIBLE_DB: [f64; 2] = [20.0, 200.0];
/// No header is read under this Es/N0 in dB, so a payload that seems to have less was not measured rightly.
const LEAST_SNR_DB: f64 = -15.0;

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

/// A recording whose bytes look like another format than it was read in.
fn misread(recording: &Origin) -> Option<Diagnosis> {
    let Resemblance { format, offset } = recording.resemblance()?;
    let read_as = recording.format;
    if offset > 0 {
        return found(
            Cause::Misaligned,
            format!(
                "The bytes look like {format} that is out of alignment; drop the first {offset}, as `tail -c +{}` does, and give --sample-format {format}. If they are big-endian instead, give --sample-format {format}_be.",
                offset + 1
            ),
        );
    }
    let remedy = if recording.is_raw() {
        format!("give --sample-format {format}")
    } else {
        format!("correct its metadata, or copy its bare samples to a file named NAME.{format}")
    };
    found(
        Cause::SampleFormat,
        format!("The samples were read as {read_as}, but they look like {format}; {remedy}."),
    )
}

/// A signal outside the band that resampling keeps looks like silence, and one across its edge like an echo.
/// So a wrong shift comes before those causes `within` the band.
fn beside_the_band(within: Diagnosis, given: Conversion) -> Option<Diagnosis> {
    let shift = format!(
        "No header was found in the band that --rate keeps of this recording, so the signal may lie beside it. To find its --shift, run `mynah inspect` on the recording without --rate{}.",
        if given.shift == 0.0 { "" } else { " and --shift" }
    );
    match within.cause {
        Cause::NoSignal => found(Cause::Offset, shift),
        Cause::Echo => {
            found(Cause::Offset, format!("{shift} If it is centred: {}", within.message))
        }
        _ => Some(within),
    }
}

/// The flags that centre a recording whose bursts still come `offset` from the centre, at the node's `rate`,
/// both in Hz.
fn recentring(recording: &Origin, offset: f64, rate: f64) -> String {
    let Conversion { file_rate, shift, .. } = recording.conversion;
    let read_at = file_rate.unwrap_or(rate);
    let total = shift + offset;
    let flag = shift_flag(total - read_at * (total / read_at).round());
    if shift != 0.0 {
        format!("With the shift that was given, that makes {flag}")
    } else if file_rate.is_none() && recording.capture.rate.is_some_and(|stated| stated != rate) {
        // A shift alone would bring in the stated rate, at which no burst would be found.
        format!("Give {flag} --file-rate {rate}")
    } else {
        format!("Give {flag}")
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
        let neighbour = now.symptoms.neighbour.filter(|_| new(|e| e.symptoms.crowded) > 0);
        let is_clipped = 10 * new(|e| e.symptoms.clipped) > bursts;
        // Signed bytes that are read as unsigned ones look clipped, and QPSK survives that.
        let is_amiss = headers == 0 || failures > 0 || is_clipped;
        if samples == 0 {
            found(Cause::NoSignal, "No samples came at all; check the radio, or the file or pipe.")
        } else if 2 * new(|e| e.symptoms.foreign) > failures {
            found(Cause::MissingModel, missing.join("\n"))
        } else if failures > 0 && 2 * new(|e| e.symptoms.mixed) > failures {
            found(
                Cause::TooFewAntennas,
                "The frames have two streams, and one antenna cannot tell those apart; give --antennas 2, or send with --streams 1.",
            )
        } else if new(|e| e.health.overloads) > 0 && headers > 0 {
            let rate = si(self.rate, "S/s");
            found(
                Cause::SlowCpu,
                format!(
                    "The CPU is too slow for {rate}, and frames were dropped unread; lower --rate or --iterations, or see `mynah bench`."
                ),
            )
        } else if let Some(misread) = now.recording.as_ref().filter(|_| is_amiss).and_then(misread)
        {
            Some(misread)
        // Beside a neighbour a header may be lost by chance, and then found in another way.
        } else if let Some(tried) =
            (neighbour.is_none() || headers == 0).then(|| self.by_trial(then, now)).flatten()
        {
            Some(tried)
        } else if is_clipped {
            found(
                Cause::Clipping,
                "The signal is clipping; lower the receive gain, or add an attenuator.",
            )
        } else if headers == 0 {
            let counts =
                [samples, bursts, new(|e| e.symptoms.unreadable), new(|e| e.symptoms.strays)];
            let within = self.without_headers(now, counts, neighbour)?;
            let given = now.recording.as_ref().map(|origin| origin.conversion).unwrap_or_default();
            let is_narrowed = given.file_rate.is_some_and(|hz| hz > 1.2 * self.rate);
            if is_narrowed { beside_the_band(within, given) } else { Some(within) }
        } else if failures > 0 && 2 * new(|e| e.symptoms.cut) > failures {
            found(
                Cause::Damage,
                "Frames were cut short: the samples have gaps or end early, or another sender broke in.",
            )
        } else if failures > 0 {
            self.of_payloads(then, now, failures)
        } else if 20 * new(|e| e.symptoms.unreadable) > headers {
            self.of_what_was_mended(then, now)
        } else {
            None
        }
    }

    /// The cause of a whole run's loss, where data is known to be missing.
    pub fn diagnose_loss(&self, now: &Evidence) -> Option<Diagnosis> {
        let start = Evidence::default();
        self.diagnose(&start, now).or_else(|| self.of_what_was_mended(&start, now))
    }

    /// What the receiver has fought with success may yet have cost a frame. A neighbour takes some time to find, and a
    /// header is read before anything is mended.
    fn of_what_was_mended(&self, then: &Evidence, now: &Evidence) -> Option<Diagnosis> {
        let (before, recent) = (&then.symptoms, &now.symptoms);
        match recent.neighbour.filter(|_| recent.crowded > before.crowded) {
            Some(neighbour) => interference::diagnose(neighbour, self.rate, Beside::Frames),
            None => troubles::diagnose(
                recent.trouble.filter(|_| recent.troubled != before.troubled)?,
                self.numerology,
                self.rate,
            ),
        }
    }

    /// Why so many payloads are `failures`, though they came whole behind their headers.
    fn of_payloads(&self, then: &Evidence, now: &Evidence, failures: u64) -> Option<Diagnosis> {
        let Self { numerology, rate, .. } = *self;
        let (new, recent) = (|count: fn(&Evidence) -> u64| count(now) - count(then), &now.symptoms);
        let (failure, failed) = (recent.failed.as_ref(), &recent.excerpts.failed);
        let background = Background::of(failed, numerology);
        // The figure is good to about a decibel.
        let has_enough_snr = |margin_db: f64| {
            let both = background.as_ref().zip(failure);
            both.is_some_and(|(own, failure)| own.snr_db > payloads::needed_db(failure) + margin_db)
        };
        let cut_out = recent.neighbour.filter(|_| new(|e| e.symptoms.crowded) > 0);
        let beside = if has_enough_snr(-2.0) { Beside::Frames } else { Beside::WeakFrames };
        let interfering = |neighbour| interference::diagnose(neighbour, rate, beside);
        // A neighbour in the band spoils the other measurements, and one outside it can pass for an echo.
        if let Some(neighbour) = cut_out.filter(|own| interference::is_in_band(*own, numerology)) {
            return interfering(neighbour);
        }
        let spoilt = failure.and_then(|own| Spoilt::payloads(failed, numerology, own.snr_db()));
        let distorted = spoilt.as_ref().and_then(|spoilt| spoilt.diagnose(numerology));
        let distorted = distorted.filter(|own| own.cause != Cause::Echo || cut_out.is_none());
        // A trouble that was mended well elsewhere is blamed only where the SNR is not.
        let is_troubled = new(|e| e.symptoms.troubled[0]) > 0
            || (new(|e| e.symptoms.troubled[1]) > 0 && has_enough_snr(0.0));
        let measured =
            || troubles::diagnose(recent.trouble.filter(|_| is_troubled)?, numerology, rate);
        let faint = || {
            let steady = cut_out.or(background.as_ref()?.neighbour).filter(|_| has_enough_snr(1.0));
            interfering(interference::comb(failed, numerology).or(steady)?)
        };
        if let Some(named) = distorted.or_else(measured).or_else(faint) {
            Some(named)
        } else if 2 * new(|e| e.symptoms.inconsistent) > failures {
            found(
                Cause::Damage,
                "Headers pass their check, but their lengths, efficiencies and modems do not fit together; check that both ends have the same OFDM settings.",
            )
        } else if 2 * new(|e| e.symptoms.decayed) > failures {
            found(
                Cause::Damage,
                "Frames begin well and then decay, and the cause is unknown. It may be that the sample clocks are too far apart, the channel changes within a frame, or something interferes. Check --rate at both ends, or lower --payload.",
            )
        } else if spoilt.is_some_and(|spoilt| spoilt.is_beyond_gain())
            || (has_enough_snr(3.0) || failure?.snr_db() < LEAST_SNR_DB)
        {
            found(
                Cause::Damage,
                "Payloads fail though the preambles show little noise, so more gain will not help. The cause is unknown. Look for interference, a long echo, or an amplifier that compresses; or send fewer bits a symbol.",
            )
        } else {
            payloads::diagnose(failure?, recent.loudest_db())
        }
    }

    /// A cause that trying the kept samples in other ways brings to light.
    fn by_trial(&self, then: &Evidence, now: &Evidence) -> Option<Diagnosis> {
        let excerpts = &now.symptoms.excerpts;
        let order = |samples: &[_]| trials::order(samples, self.numerology, now.recording.as_ref());
        let imaged =
            excerpts.imaged.as_ref().filter(|_| now.symptoms.troubled != then.symptoms.troubled);
        let frames = excerpts.failed.last().into_iter().chain(imaged);
        std::iter::once(&excerpts.unexplained[..])
            .chain(frames.map(|own| &own.samples[..]))
            .find_map(order)
    }

    fn without_headers(
        &self,
        now: &Evidence,
        [samples, bursts, unreadable, strays]: [u64; 4],
        neighbour: Option<Neighbour>,
    ) -> Option<Diagnosis> {
        let Self { numerology, rate, .. } = *self;
        let symptoms = &now.symptoms;
        let excerpt = &symptoms.excerpts.unexplained[..];
        let hz = |cycles: f64| si((cycles * rate / 1e3).round() * 1e3, "Hz");
        let level = symptoms.loudest_db().round() + 0.0;
        let impossible = || {
            found(
                Cause::SampleFormat,
                format!(
                    "No burst was detected, and the level of {level:+} dBFS is impossible for a radio. The samples are in another format than they were read in, or hold no frames; check --sample-format with `mynah inspect`."
                ),
            )
        };
        if level > IMPOSSIBLE_DB[1] {
            return impossible();
        }
        let is_off_centre =
            strays > 0 && trials::is_heard_off_centre(excerpt, numerology, symptoms.stray_offset);
        let steady = neighbour.filter(|_| !is_bursty(excerpt));
        let explained = || {
            trials::numerology(excerpt, numerology)
                .or_else(|| foreign::narrow(excerpt).filter(|_| steady.is_none()))
                .or_else(|| {
                    trials::rate(
                        excerpt,
                        numerology,
                        (rate, steady.is_some()),
                        now.recording.as_ref(),
                    )
                })
                .or_else(|| interference::diagnose(steady?, rate, Beside::Nothing))
        };
        if !is_off_centre && let Some(explained) = explained() {
            return Some(explained);
        }
        let spoilt = Spoilt::headers(excerpt);
        let has_preamble = unreadable > 0 && Hearing::of(excerpt, numerology).has_preamble;
        if is_off_centre || strays > unreadable {
            let remedy = match &now.recording {
                Some(recording) => recentring(recording, symptoms.stray_offset * rate, rate),
                None => "Move --freq by that much, or raise --rate".into(),
            };
            found(
                Cause::Offset,
                format!(
                    "The carrier offset is out of range: bursts come {} from the centre, and up to {} can be followed. {remedy}.",
                    hz(symptoms.stray_offset),
                    hz(numerology.offset_range())
                ),
            )
        } else if has_preamble || (is_bursty(excerpt) && spoilt.may_be_frames(numerology)) {
            let unexplained = "Bursts came but no header was valid, and the cause is unknown. Check that both ends have the same rate and OFDM settings.";
            let distorted = spoilt.diagnose(numerology).or_else(|| spoilt.scattered(numerology));
            distorted.or_else(|| found(Cause::Unknown, unexplained))
        } else if let Some(heard) = spoilt.scattered(numerology).or_else(|| foreign::other(excerpt))
        {
            Some(heard)
        } else if bursts > 2 + samples / FALSE_BURST_SAMPLES {
            found(
                Cause::LowSnr,
                format!(
                    "The SNR is too low even for headers; {}, lower --rate, or send with a lower --efficiency.",
                    more_signal(level)
                ),
            )
        } else if level > IMPOSSIBLE_DB[0] {
            impossible()
        } else {
            let rest = if level > HIGH_LEVEL_DB {
                " and the antenna port"
            } else {
                ", the antenna port and the gain"
            };
            found(
                Cause::NoSignal,
                format!(
                    "No burst was detected, and the level was at most {level} dBFS; check the sender, the frequency{rest}."
                ),
            )
        }
    }
}
