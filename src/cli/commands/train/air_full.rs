//! `mynah train air --full`: after the training, a matched code and the comparison (Cammerer, section V-B).

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::time::Duration;

use serde_json::{Value, json};

use crate::base::error::{Error, Result};
use crate::base::files::{AtomicFile, with_suffix};
use crate::base::stop::Stop;
use crate::cli::commands::compare_results::report;

use crate::cli::options::channel::{ChannelArgs, Conditions};
use crate::cli::options::radio::RadioArgs;
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::{Progress, note, printable};
use crate::cli::ui::watch::Watch;
use crate::fec::Code;
use crate::learn::online::TrainingStatus;
use crate::model::Modem;
use crate::node::comparison::{Comparison, Contender, Goal, Keying};
use crate::node::feedback::{Callers, Endpoint};
use crate::node::{Run, Turns};
use crate::ofdm::Numerology;
use crate::phy::{CopyChoice, Scheme};
use crate::sim::design::matched_code;

/// Frames of each scheme at each power.
const FRAMES: u32 = 300;
/// How far above the training's power the EXIT curve is measured, in dB. Noise is added to go below.
const SURVEY_DB: f64 = 2.0;
/// How far above the training's SNR a simulated channel's full power lies, in dB.
const HEADROOM_DB: f64 = 6.0;

/// The way to the other end.
pub(super) enum Peer {
    Receiver(Endpoint),
    Transmitter(Callers),
    Simulated,
}

/// It refuses a modem that the procedure does not suit.
pub(super) fn contenders(
    modem: Modem,
    code_rate: f64,
    numerology: Numerology,
) -> Result<Vec<Contender>> {
    let modem = modem.single("--full")?.unshaped("--full")?;
    if modem.bits() == 7 {
        return Err(Error::Usage("--full has no baseline of 7 bits a symbol; give 6 or 8".into()));
    }
    Contender::of_paper(Scheme::new(modem, Code::wifi_near(code_rate), numerology))
}

/// Where the matched code goes, beside the model's file.
pub(super) fn code_file(model: &Path) -> PathBuf {
    with_suffix(model, ".alist")
}

/// The settings of `train air` that the rest of the procedure shares.
pub(super) struct Procedure<'a> {
    pub out: &'a Path,
    pub radio: &'a RadioArgs,
    pub channel: &'a ChannelArgs,
    pub numerology: Numerology,
    pub back_off_db: f64,
    pub turns: Option<Turns>,
    pub copy: Option<CopyChoice>,
    pub timeout: Duration,
    pub seed: u64,
}

impl Procedure<'_> {
    /// Returns what it adds to the run's JSON.
    pub fn finish(
        &self,
        modem: Modem,
        peer: Peer,
        trained: Option<TrainingStatus>,
        stop: &Stop,
        console: &Console,
    ) -> Result<Value> {
        note("Matching a code to the link, and comparing.");
        let numerology = self.numerology;
        let origin = modem.clone().single("--full")?.model().map(|model| model.origin.clone());
        let origin = origin.ok_or_else(|| Error::Usage("give --full at both ends".into()))?;
        let contenders = contenders(modem, origin.code_rate, numerology)?;
        // The ends have the same model file, and so the same seed.
        let mut comparison = Comparison::new(contenders, vec![0.0], FRAMES, origin.seed)?;
        comparison.monitor = console.monitor();
        comparison.designer = Some(matched_code);
        // The code is matched to the copy that the model was trained on.
        comparison.copy = self.copy.or(trained.and_then(|status| status.copy));
        let watch = Watch::default();
        let progress = Progress::new();
        let frames = comparison.progress.clone();
        let tick = || {
            watch.check();
            progress.show(|| format!("frame {}", frames.load(Ordering::Relaxed)));
        };
        let run = Run { stop, tick: &tick };
        let outcome = match peer {
            Peer::Receiver(endpoint) => {
                let radio = self.radio.sink(&watch, console, stop)?;
                let receiver = endpoint.call(Duration::from_secs(10), stop).map_err(|why| {
                    Error::Run(format!(
                        "no feedback link to {}: {why}. Give --full at both ends.",
                        endpoint.address
                    ))
                })?;
                let attenuation_db = trained.map_or(0.0, |status| status.attenuation_db);
                let goal = Goal::MatchCode((SURVEY_DB - attenuation_db).min(0.0));
                comparison.lead(
                    goal,
                    Keying { back_off_db: self.back_off_db, turns: self.turns },
                    (radio, receiver),
                    &run,
                )
            }
            Peer::Transmitter(callers) => {
                let radio = self.radio.source(&watch, console, stop)?;
                comparison.follow(radio, &callers, Some(self.timeout), &run)
            }
            Peer::Simulated => {
                let conditions = Conditions {
                    waveform: self.radio.waveform.config(),
                    numerology,
                    snr_db: origin.snr_db + HEADROOM_DB,
                    rate: self.radio.rate()?,
                    gain_db: None,
                    seed: self.seed,
                };
                let goal = Goal::MatchCode(SURVEY_DB - HEADROOM_DB);
                comparison.simulate(
                    goal,
                    self.back_off_db,
                    &|| self.channel.open(&conditions),
                    &run,
                )
            }
        }?;
        drop(progress);
        stop.outcome()?;
        let alist = outcome.alist.as_ref().ok_or_else(|| {
            Error::Run("the transmitter asked for no code; give --full at both ends".into())
        })?;
        let path = code_file(self.out);
        let record = format!("# {}\n", printable(&origin.command));
        AtomicFile::create(&path)?.finish((alist.clone() + &record).as_bytes())?;
        console.say(format_args!("Wrote the matched code to {}.\n", path.display()))?;
        Ok(json!({ "code": path.display().to_string(), "comparison": report(&outcome, console)? }))
    }
}
