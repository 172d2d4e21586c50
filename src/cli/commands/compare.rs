//! `mynah compare`

use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::time::Duration;

use clap::builder::ArgPredicate;
use serde_json::json;

use super::compare_results::report;
use crate::base::error::{Error, Result};
use crate::base::units::{Sweep, count, number, sweep};
use crate::cli::options::antennas::StreamArgs;
use crate::cli::options::channel::{ChannelArgs, Conditions};
use crate::cli::options::radio::RadioArgs;
use crate::cli::options::{
    CopyName, DecodingArgs, OfdmArgs, Role, SchemeArgs, TurnArgs, endpoint, frame_back_off,
};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::summary::merged;
use crate::cli::ui::terminal::{Progress, note, warn};
use crate::cli::ui::watch::Watch;
use crate::model::AmplifierFile;
use crate::node::comparison::{Comparison, Contender, Goal, Keying, Outcome};
use crate::node::feedback::{Endpoint, Refusal};
use crate::node::{Run, wait_for_clock};
use crate::phy::{Reception, Scheme};
use crate::waveform::Waveform;

const USUAL_FEEDBACK: &str = "127.0.0.1:47801";
/// How long a transmitter tries the usual address, and one that was given.
const CALLING: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(60)];

/// Measure a modem against its baselines on one link, over a sweep of transmit power
///
/// Frames take the schemes in turn, so that drift is fair to all. The baseline gets the same code
/// and decoder, and exact LLRs. Beside it runs the best standard scheme: QAM with the 5G NR code of the
/// same efficiency. With --efficiency that is the baseline, and a block is a whole frame. With --predistorter the
/// baseline is the shipped frame at its best back-off under the same limit. With --streams 2 it is one stream of twice the efficiency. Give both ends the same flags, and start --role rx first.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// tx or rx on a radio, or both on a simulated channel
    #[arg(long, ignore_case = true)]
    role: Role,
    #[command(flatten)]
    scheme: SchemeArgs,
    #[command(flatten)]
    streams: StreamArgs,
    /// The modem to beat [default: Gray PSK or QAM of the same size; with --efficiency, the best QAM]
    #[arg(long, value_name = "MODEM")]
    baseline: Option<String>,
    /// The baseline's code, where it differs. The default modem is then the one of the same efficiency
    #[arg(long, value_name = "CODE")]
    baseline_code: Option<String>,
    /// Transmit powers in dB, from 0 (full power) down [default: it finds them; with no feedback, -20:1:0]
    #[arg(long, value_name = "SWEEP", value_parser = sweep)]
    power: Option<Sweep>,
    /// The receiver's address, over which the ends find the sweep [default: 127.0.0.1:47801]
    #[arg(long, value_name = "HOST:PORT", conflicts_with = "power")]
    feedback: Option<String>,
    /// A file with a secret that both ends share. Any address but loopback needs one
    #[arg(long, value_name = "FILE", conflicts_with = "power")]
    secret_file: Option<PathBuf>,
    /// Frames of each scheme at each power
    #[arg(long, default_value = "200", value_name = "N", value_parser = count::<u32>)]
    frames: u32,
    /// On a simulated channel, the Es/N0 at full power; with --predistorter, at a back-off of 12 dB, and by default 40
    #[arg(long, default_value = "20", default_value_if("predistorter", ArgPredicate::IsPresent, "40"), value_name = "DB", value_parser = number)]
    snr: f64,
    /// For the payloads and a simulated channel
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    /// Which copy of a frame is measured, where it comes both directly and through a relay [default: combined]
    #[arg(long, ignore_case = true)]
    copy: Option<CopyName>,
    #[command(flatten)]
    decoding: DecodingArgs,
    #[command(flatten)]
    radio: RadioArgs,
    #[command(flatten)]
    turns: TurnArgs,
    #[command(flatten)]
    channel: ChannelArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
}

impl Args {
    /// With a predistorter: its waveform, and that of plain frames at their best back-off under the same limit.
    fn waveforms(&self) -> Result<Option<[Waveform; 2]>> {
        let config = self.radio.waveform.config();
        let Some((path, (own, _))) =
            config.predistorter.as_ref().zip(config.open(self.radio.rate()?)?)
        else {
            return Ok(None);
        };
        let back_off_db =
            AmplifierFile::load(path)?.plain_back_off_db.max(config.back_off_db.unwrap_or(0.0));
        let plain = Waveform::plain(own.factor, back_off_db);
        Ok(Some([own, plain]))
    }

    fn comparison(&self, console: &Console) -> Result<Comparison> {
        let scheme = self.streams.open(&self.scheme, &self.ofdm, console)?;
        let modem = self.baseline.as_deref().map(|name| console.modem(name)).transpose()?;
        let code = self.baseline_code.as_deref().map(|name| console.code(name)).transpose()?;
        code.iter().try_for_each(|code| self.decoding.iterative(code).map(drop))?;
        let reception = self.decoding.reception_of(&scheme)?;
        let contenders = match self.waveforms()? {
            Some(_) if modem.is_some() || code.is_some() => {
                return Err(Error::Usage("a predistorter's baseline is the shipped frame; leave out --baseline and --baseline-code".into()));
            }
            Some(_) if scheme.streams() == 2 => {
                return Err(Error::Usage(
                    "a predistorter is measured on one antenna; leave out --streams".into(),
                ));
            }
            Some(waveforms) => {
                let shipped = scheme
                    .efficiency()
                    .map(|step| Scheme::choose(Some(step), None, None, scheme.numerology));
                let shipped = match (shipped.transpose()?, scheme.lean_numerology()) {
                    (Some(shipped), Some(lean)) => shipped.lean(lean)?,
                    (shipped, _) => shipped.unwrap_or_else(|| scheme.clone()),
                };
                Contender::of_waveforms([scheme, shipped], waveforms, &reception)?
            }
            None => Contender::against(scheme, (modem, code), &reception)?,
        };
        if !contenders[1].has_efficiency_of(&contenders[0]) {
            let [ours, theirs] = [0, 1].map(|i| contenders[i].scheme.bits_per_cell());
            warn(format_args!(
                "the baseline carries {theirs:.2} bits a symbol and the scheme under test {ours:.2}, so this is no fair gain"
            ));
        }
        let usual = || (-20..=0).map(f64::from).collect();
        let powers = self.power.as_ref().map_or_else(usual, |sweep| sweep.0.clone());
        let mut comparison = Comparison::new(contenders, powers, self.frames, self.seed)?;
        comparison.monitor = console.monitor();
        comparison.copy = self.copy.map(CopyName::choice);
        Ok(comparison)
    }

    /// `None` if the sweep is given, or if the samples are a file's, which cannot answer.
    fn endpoint(&self, watch: &Watch) -> Result<Option<Endpoint>> {
        let is_file =
            self.radio.config(watch).files()[usize::from(self.role == Role::Tx)].is_some();
        let address = self.feedback.as_deref().unwrap_or(USUAL_FEEDBACK);
        let is_wanted = self.power.is_none() && !is_file;
        is_wanted.then(|| endpoint(address, self.secret_file.as_deref())).transpose()
    }

    /// Passes on a feedback link. Without one the sweep is the usual one, unless --feedback was given.
    fn optional<T>(&self, link: Result<T>) -> Result<Option<T>> {
        match link {
            Err(why) if self.feedback.is_none() => {
                warn(format_args!("{why}. The sweep is -20:1:0."));
                Ok(None)
            }
            link => link.map(Some),
        }
    }

    /// `None` if only the receiver has the result.
    fn send(
        &self,
        comparison: &Comparison,
        watch: &Watch,
        console: &Console,
        run: &Run,
    ) -> Result<Option<Outcome>> {
        let turns = self.turns.turns(self.radio.rate()?)?;
        let keying = Keying { back_off_db: frame_back_off(&self.radio.waveform.config())?, turns };
        let endpoint = self.endpoint(watch)?;
        let mut radio = self.radio.sink_of(self.streams.count(), watch, console, run.stop)?;
        let call = |endpoint: Endpoint| {
            let call = || endpoint.call(CALLING[usize::from(self.feedback.is_some())], run.stop);
            let answer = match call() {
                // The air may still be waiting for the receiver, which listens before it opens its radio.
                Err(Refusal::Io(_)) if wait_for_clock(&mut radio)? => call(),
                answer => answer,
            };
            run.stop.outcome()?;
            self.optional(answer.map_err(|why| {
                Error::Run(format!("no feedback link to {}: {why}", endpoint.address))
            }))
        };
        match endpoint.map(call).transpose()?.flatten() {
            Some(receiver) => {
                comparison.lead(Goal::FindSweep, keying, (radio, receiver), run).map(Some)
            }
            None => comparison.send(keying, radio, run).map(|()| None),
        }
    }

    fn receive(
        &self,
        comparison: &Comparison,
        watch: &Watch,
        console: &Console,
        run: &Run,
    ) -> Result<Outcome> {
        let listen = |endpoint: Endpoint| self.optional(endpoint.listen());
        let listening = self.endpoint(watch)?.map(listen).transpose()?.flatten();
        listening.iter().for_each(|(address, _)| note(format_args!("Feedback on {address}")));
        let radio =
            self.radio.source_of(Some(self.streams.count()), None, watch, console, run.stop)?;
        match listening {
            Some((_, callers)) => comparison.follow(radio, &callers, None, run),
            None => comparison.receive(radio, run),
        }
    }

    fn simulate(&self, comparison: &Comparison, run: &Run) -> Result<Outcome> {
        let conditions = Conditions {
            numerology: comparison.contenders[0].scheme.numerology,
            waveform: self.radio.waveform.config(),
            snr_db: self.snr,
            rate: self.radio.rate()?,
            gain_db: None,
            seed: self.seed,
        };
        let usual = Reception { numerology: conditions.numerology, ..Reception::default() };
        let relays =
            comparison.contenders.iter().map(|own| &own.scheme).fold(usual, Reception::knowing);
        let goal = if self.power.is_some() { Goal::GivenSweep } else { Goal::FindSweep };
        comparison.simulate(
            goal,
            frame_back_off(&conditions.waveform)?,
            &|| self.channel.open_to([self.streams.count(); 2], &relays, &conditions),
            run,
        )
    }
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    args.radio.waveform.frame_back_off(console)?;
    let comparison = args.comparison(console)?;
    let stop = stop_on_signal()?;
    let watch = Watch::default();
    let progress = Progress::new();
    let frames = comparison.progress.clone();
    let tick = || {
        watch.check();
        progress.show(|| format!("frame {}", frames.load(Ordering::Relaxed)));
    };
    let run = Run { stop: &stop, tick: &tick };
    let outcome = match args.role {
        Role::Tx => args.send(&comparison, &watch, console, &run)?,
        Role::Rx => Some(args.receive(&comparison, &watch, console, &run)?),
        Role::Both => Some(args.simulate(&comparison, &run)?),
    };
    drop(progress);
    let total = frames.load(Ordering::Relaxed);
    let sent = json!((args.role == Role::Tx).then(|| json!({ "frames_sent": total })));
    let Some(outcome) = outcome else {
        console.say(format_args!("Sent {total} frames; the receiver has the result."))?;
        console.json(&sent)?;
        return watch.check().all_was_sent();
    };
    watch.check();
    console.json(&merged([report(&outcome, console)?, sent]))?;
    stop.outcome()?;
    outcome.check()
}
