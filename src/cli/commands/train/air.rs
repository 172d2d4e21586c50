//! `mynah train air`

use std::path::PathBuf;
use std::time::Duration;

use serde_json::json;

use super::air_amplifier::{Lesson, report};
use super::air_full::{Peer, Procedure, code_file, contenders};
use super::air_record::{Record, conclude};
use crate::base::claims::{Access, claim, identity};
use crate::base::error::{Error, Result, within};
use crate::base::files::{AtomicFile, with_suffix};
use crate::base::stop::Stop;
use crate::base::units::{count, fraction, number};
use crate::cli::options::channel::{ChannelArgs, Conditions};

use crate::cli::options::radio::{RadioArgs, announce_both, open_sink};

use crate::cli::options::traffic::read_secret;
use crate::cli::options::{
    CopyName, DeviceArgs, LengthArgs, OfdmArgs, Role, TurnArgs, VersionArgs, endpoint,
    frame_back_off,
};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::settings::TRAINED;
use crate::cli::ui::status::{Subject, UiArgs};
use crate::cli::ui::summary::merged;
use crate::cli::ui::terminal::note;
use crate::cli::ui::watch::Watch;
use crate::learn::online::{Checkpoint, MOST_STEPS, RxTrainer, TrainingConfig, TxTrainer};
use crate::learn::shaping::design_snr_db;
use crate::learn::{AmplitudeShapingConfig, Compute};

use crate::model::{Modem, Origin, SHAPING_WINDOW_DB};
use crate::modem::{MAX_BITS, textbook};
use crate::node::feedback::Endpoint;
use crate::node::{AmplifierRun, Diagnoser, Event, LinkConfig, Shared, SharedRadio, Training};
use crate::ofdm::{LeanNumerology, Numerology};
use crate::phy::Monitor;
use crate::radio::{RadioConfig, WaveformConfig};

/// Below this Es/N0, in dB, headers get lost.
const LEAST_SNR_DB: f64 = -4.0;
/// About what it costs a short block not to know the channel.
const BLIND_PENALTY_DB: f64 = 3.0;

/// Train mapper and demapper on the live channel, with no model of it
///
/// Start --role rx, then --role tx. What to train is set at the transmitter. Both ends finish with
/// the same model file: the trained one, or the start if that proved better. With --amplifier the
/// transmitter learns its amplifier instead, which gains far more.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// tx or rx on a radio, or both on a simulated channel
    #[arg(long, ignore_case = true)]
    role: Role,
    /// The model file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Where to start: a modem, a model file, or random (with --bits)
    #[arg(long, default_value = "learned4")]
    modem: String,
    /// Start from the shipped shaped model for B bits a symbol, above 1. Its probabilities are
    /// trained too
    #[arg(long, value_name = "B", value_parser = number, conflicts_with_all = ["modem", "bits", "length"])]
    efficiency: Option<f64>,
    #[command(flatten)]
    version: VersionArgs,
    #[command(flatten)]
    length: LengthArgs,
    /// Bits in a symbol, for a random start
    #[arg(long, value_name = "M", value_parser = count::<usize>)]
    bits: Option<usize>,
    /// The mapper's steps, of 12 frames each [default: until the gain has levelled off]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    steps: Option<usize>,
    /// The rate of the code that the model is for, unless it is a shaped one [default: 1/2]
    #[arg(long, value_name = "R", value_parser = fraction)]
    code_rate: Option<f64>,
    /// The Es/N0 to train at; on a radio, the power is turned down until the receiver measures it
    /// [default: 1.5 dB above Shannon's limit at that rate; for a shaped model, 0.8 dB]. For a
    /// simulated --amplifier, that of frames with a back-off of 12 dB [default: 10]
    #[arg(long, value_name = "DB", value_parser = number)]
    snr: Option<f64>,
    /// Train for iterative demapping, as happens anyway from a model that was made for it
    #[arg(long)]
    idd: bool,
    /// Cammerer's whole procedure, at both ends: train with --idd, match a code to the link, and compare.
    /// It also writes OUT.alist and OUT.html
    #[arg(long, conflicts_with = "efficiency")]
    full: bool,
    /// Learn the sender's amplifier in place of a modem: the predistorter, peak limit and drive that suit
    /// --efficiency [default: 4] and keep --aclr. The file is for --predistorter
    #[arg(long, conflicts_with_all = ["modem", "bits", "length", "steps", "code_rate", "idd", "full", "copy", "frame_loss", "relay"])]
    amplifier: bool,
    /// The least adjacent channel leakage ratio, up to 55; 0 sets no limit
    #[arg(long, value_name = "DB", value_parser = number, requires = "amplifier")]
    aclr: Option<f64>,
    /// Go on from the checkpoint beside --out, if there is one
    #[arg(long)]
    resume: bool,
    /// Where the run is logged, as JSON lines [default: OUT.ROLE.log]
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// The receiver's address for feedback: it listens there, and the transmitter calls. With `air`
    /// at both ends, it goes over a link on the same radios, and is not authenticated
    #[arg(long, default_value = "127.0.0.1:47800", value_name = "HOST:PORT|air")]
    feedback: String,
    /// A file with a secret that both ends share. Any address but loopback needs one
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// With a secret and --feedback air, send in clear, as amateur licences require
    #[arg(long, requires = "secret_file")]
    authenticate_only: bool,
    /// Give up after S seconds without the other end
    #[arg(long, default_value = "60", value_name = "S", value_parser = number)]
    timeout: f64,
    /// Which copy of a frame to train on, where it comes both directly and through a relay [default: the
    /// stronger]
    #[arg(long, ignore_case = true)]
    copy: Option<CopyName>,
    /// Throw away this share of the frames, to rehearse a bad link
    #[arg(long, default_value = "0", value_name = "SHARE", value_parser = fraction)]
    frame_loss: f64,
    /// For the training bits, the perturbations and a simulated channel
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    radio: RadioArgs,
    #[command(flatten)]
    turns: TurnArgs,
    #[command(flatten)]
    channel: ChannelArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
    #[command(flatten)]
    ui: UiArgs,
}

impl Args {
    /// `None` for a random start.
    fn start(&self) -> Result<Option<Modem>> {
        if let Some(bits) = self.efficiency {
            let efficiency = self.version.step(bits)?;
            // This refuses an efficiency that has no shaped model.
            AmplitudeShapingConfig::new(efficiency).checked_origin()?;
            return Ok(Some(Modem::for_efficiency(efficiency)));
        }
        let named = !self.modem.eq_ignore_ascii_case("random");
        named.then(|| self.length.pick(Modem::open(&self.modem)?)).transpose()
    }

    /// The numerology of both ends, and that of the training frames' payloads if those are of version 3.
    fn numerologies(&self) -> Result<(Numerology, Option<LeanNumerology>)> {
        if self.amplifier {
            return Ok((Numerology::default(), None));
        }
        // A receiver learns what is trained from the transmitter, and so does a run from its checkpoint.
        let is_lean = match self.role == Role::Rx || self.resume {
            true => self.version.is_lean(),
            false => {
                self.version.needs_lean(self.start()?.and_then(|modem| Some(modem.shaping()?.0)))?
            }
        };
        if is_lean {
            Ok((Numerology::default(), Some(self.ofdm.lean()?)))
        } else {
            Ok((self.ofdm.numerology()?, None))
        }
    }

    /// Whether the result goes into the file that the training starts from.
    fn replaces_start(&self) -> bool {
        self.out.is_file() && identity(self.modem.as_ref()) == identity(&self.out)
    }

    /// The SNR and code rate that go with the efficiency of a shaped `start`.
    fn shaped_defaults(&self, start: Option<&Modem>) -> Result<Option<Origin>> {
        let Some((efficiency, _)) = start.and_then(Modem::shaping) else { return Ok(None) };
        if self.idd || self.code_rate.is_some() {
            let refusal =
                "a shaped model's efficiency decides its code; leave out --code-rate and --idd";
            return Err(Error::Usage(refusal.into()));
        }
        AmplitudeShapingConfig::new(efficiency).checked_origin().map(Some)
    }

    /// For a model's record: the flags from the role on that name the link, and the link in words.
    fn place(&self) -> [String; 2] {
        let channel = &self.channel.channel;
        match self.role {
            Role::Both => {
                [format!("both --channel {channel}{}", self.channel.relay_flags()), channel.clone()]
            }
            _ => ["tx".into(), format!("air: {}", self.radio.config(&Watch::default()).describe())],
        }
    }

    /// A receiver must not take a new run for the one that it has a checkpoint of.
    fn run_number(&self) -> u16 {
        if self.role == Role::Both {
            self.seed as u16
        } else {
            getrandom::u32().unwrap_or(std::process::id()) as u16
        }
    }

    /// The transmitter's side of --amplifier.
    fn learn_amplifier(
        &self,
        training: Training,
        (endpoint, checkpoint): (Option<Endpoint>, &Checkpoint),
        (watch, compute): (&Watch, &Compute),
        console: &Console,
    ) -> Result<AmplifierRun> {
        let missing = "--amplifier needs --aclr: 45 is a base station's limit, 30 about a handset's, and 0 sets none";
        let (mut config, rate) = (self.radio.config(watch), self.radio.rate()?);
        let lesson = Lesson {
            efficiency: self.version.step(self.efficiency.unwrap_or(4.0))?,
            aclr_db: self.aclr.ok_or(Error::Usage(missing.into()))?,
            waveform: &config.waveform,
            rate,
            place: self.place(),
            numbers: (self.run_number(), self.seed),
        };
        let mut run = lesson.begin(checkpoint, self.resume, compute)?;
        config.waveform = run.trainer.radio_settings();
        let (monitor, stop) = (training.monitor, training.stop);
        match (self.role, endpoint) {
            (Role::Both, _) => {
                let waveform = WaveformConfig { back_off_db: None, ..config.waveform };
                let (numerology, snr_db) = (training.numerology, self.snr.unwrap_or(10.0));
                let conditions = Conditions {
                    numerology,
                    waveform,
                    snr_db,
                    rate,
                    gain_db: None,
                    seed: self.seed,
                };
                training.simulate_amplifier(&mut run, self.channel.open(&conditions)?)?
            }
            (_, Some(endpoint)) => training.learn_amplifier(
                &mut run,
                (open_sink(&config, console, stop)?, self.turns.turns(rate)?),
                endpoint,
            )?,
            (_, None) => self.over_air((config, console), monitor, stop, |shared| {
                training.learn_amplifier_beside(&mut run, shared)
            })?,
        }
        checkpoint.remove();
        Ok(run)
    }

    fn tx_trainer(
        &self,
        checkpoint: &Checkpoint,
        compute: &Compute,
        console: &Console,
    ) -> Result<TxTrainer> {
        if self.resume
            && let Some(tx_trainer) = TxTrainer::resume(checkpoint, compute)?
        {
            note(format_args!(
                "Resuming at batch {}: {}",
                tx_trainer.status().batch,
                crate::cli::ui::terminal::printable(&tx_trainer.config().command)
            ));
            console.omit_settings(&TRAINED);
            return Ok(tx_trainer);
        }
        let modem = self.start()?;
        let shaped = self.shaped_defaults(modem.as_ref())?;
        if let Some(modem) = modem.as_ref().filter(|modem| modem.is_block()) {
            // The result is one codebook, which must not replace a file that holds more.
            console.modem(&self.modem)?;
            self.replaces_start().then(|| console.will_write(&self.out)).transpose()?;
            self.idd.then(|| modem.clone().single("training for --idd")).transpose()?;
        }
        let bits = match (&modem, self.bits) {
            (None, None) => return Err(Error::Usage("--modem random needs --bits".into())),
            (Some(modem), Some(bits)) if bits != modem.bits() => {
                return Err(Error::setting(
                    "bits",
                    bits,
                    format!("{} carries {}; give --modem random", modem.name(), modem.bits()),
                ));
            }
            (Some(modem), _) => modem.bits(),
            (None, Some(bits)) => within("bits", bits, 1, MAX_BITS)?,
        };
        let steps = within("steps", self.steps.unwrap_or(MOST_STEPS), 1, 60_000)?;
        let usual_rate = shaped.as_ref().map_or(0.5, |origin| origin.code_rate);
        let code_rate = within("code-rate", self.code_rate.unwrap_or(usual_rate), 0.1, 1.0)?;
        let (length, blind) = modem
            .as_ref()
            .map_or((1, false), |modem| (modem.length(), modem.constellation().is_blind()));
        let usual_db = design_snr_db(bits, code_rate / length as f64)
            + if blind { BLIND_PENALTY_DB } else { 0.0 };
        let usual_db = shaped.as_ref().map_or(usual_db, |origin| origin.snr_db);
        let snr_db =
            within("snr", self.snr.unwrap_or(usual_db.max(LEAST_SNR_DB)), LEAST_SNR_DB, 36.0)?;
        if self.full {
            let stand_in = || Modem::unnamed(0, textbook::rectangular(bits));
            contenders(modem.clone().unwrap_or_else(stand_in), code_rate, self.ofdm.numerology()?)?;
        }
        let simulated = self.role == Role::Both;
        let [place, channel] = self.place();
        let config = TrainingConfig {
            command: format!(
                "mynah train air --role {place} --modem {} --bits {bits}{}{} --snr {snr_db}{}{}{} --seed {}",
                modem
                    .as_ref()
                    .filter(|modem| modem.is_block() || shaped.is_some())
                    .map_or(&*self.modem, Modem::name),
                self.steps.map_or(String::new(), |steps| format!(" --steps {steps}")),
                if shaped.is_some() { String::new() } else { format!(" --code-rate {code_rate}") },
                if self.full {
                    " --full"
                } else if self.idd {
                    " --idd"
                } else {
                    ""
                },
                self.copy.map_or(String::new(), |copy| format!(" --copy {}", copy.choice().name())),
                if self.version.is_lean() { " --frame-version 3" } else { "" },
                self.seed
            ),
            channel,
            seed: self.seed,
            run: self.run_number(),
            steps,
            snr_db,
            code_rate,
            controls_power: !simulated,
            copy: self.copy.map(CopyName::choice),
            ends_itself: self.steps.is_none(),
            iterative: self.idd
                || self.full
                || modem
                    .as_ref()
                    .and_then(Modem::model)
                    .is_some_and(|model| model.demapper.takes_priors()),
        };
        let start = config.start(modem.as_ref().ok_or(bits), compute)?;
        // A simulated link starts with the headroom that the demapper's stronger frames need.
        Ok(TxTrainer::new(config, start, compute).attenuated(if simulated {
            SHAPING_WINDOW_DB
        } else {
            0.0
        }))
    }

    fn rx_trainer(&self, checkpoint: &Checkpoint, compute: &Compute) -> Result<RxTrainer> {
        let mut trainer = if self.resume {
            RxTrainer::resume(checkpoint, compute)?
        } else {
            RxTrainer::new(compute)
        };
        trainer.copy = self.copy.map(CopyName::choice);
        Ok(trainer)
    }

    /// `None` for feedback over the air.
    fn endpoint(&self) -> Result<Option<Endpoint>> {
        if self.feedback.eq_ignore_ascii_case("air") {
            if self.full {
                return Err(Error::Usage(
                    "--full needs a network for its feedback; give --feedback HOST:PORT".into(),
                ));
            }
            return Ok(None);
        }
        endpoint(&self.feedback, self.secret_file.as_deref()).map(Some)
    }

    /// Runs `train` beside a link on this end's radio.
    fn over_air(
        &self,
        (radio, console): (RadioConfig, &Console),
        monitor: &Monitor,
        stop: &Stop,
        train: impl FnOnce(Shared) -> Result<()>,
    ) -> Result<()> {
        let mut config = LinkConfig::new(radio);
        let secret = self
            .secret_file
            .as_deref()
            .map(|path| read_secret(path, self.authenticate_only, console));
        config.traffic.secret = secret.transpose()?;
        config.reception.numerology = self.numerologies()?.0;
        config.back_off_db = frame_back_off(&config.radio.waveform)?;
        self.turns.apply(&mut config, self.radio.rate()?)?;
        let radio = SharedRadio::open(&config, self.role == Role::Tx, monitor, stop)?;
        announce_both(&radio.link.radio);
        radio.run(train)
    }
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let (numerology, lean) = args.numerologies()?;
    let back_off_db = args.radio.waveform.frame_back_off(console)?;
    let frame_loss = within("frame-loss", args.frame_loss, 0.0, 0.9)?;
    let timeout = Duration::from_secs_f64(within("timeout", args.timeout, 0.1, 1e6)?);
    let turns = args.turns.turns(args.radio.rate()?)?;
    let endpoint = args.endpoint()?;
    let compute = args.device.compute()?;
    let stop = stop_on_signal()?;
    let watch = Watch::default();
    AtomicFile::create(&args.out)?;
    claim(&args.out, if args.replaces_start() { Access::Update } else { Access::Write })?;
    let checkpoints = ["tx", "rx"].map(|role| Checkpoint::beside(&args.out, role));
    let log = args
        .log
        .clone()
        .unwrap_or_else(|| with_suffix(&args.out, &format!(".{}.log", args.role.name())));
    // The files that are written later must be refused now, not after the work.
    checkpoints.iter().try_for_each(|checkpoint| AtomicFile::create(&checkpoint.0).map(drop))?;
    checkpoints.iter().try_for_each(|checkpoint| claim(&checkpoint.0, Access::Update))?;
    console.will_write(&log)?;
    if args.full {
        console.will_write(&code_file(&args.out))?;
    }
    let monitor = console.monitor();
    let diagnoser = Diagnoser { numerology, rate: args.radio.rate()?, decodes: false };
    let mut subject = Subject::new("train air", diagnoser, &monitor, &watch.log);
    subject.listens = args.role != Role::Tx;
    subject.pauses = true;
    let status = args.ui.start(subject, console)?;
    let mut record = Record::new(args.out.clone(), log, status);
    let mut tell = |event: Event| {
        watch.check();
        record.take(event)
    };
    let training = Training {
        numerology,
        lean,
        back_off_db,
        frame_loss,
        timeout,
        monitor: &monitor,
        stop: &stop,
        tell: &mut tell,
    };

    let [tx, rx] = &checkpoints;
    if args.amplifier && args.role != Role::Rx {
        let run = args.learn_amplifier(training, (endpoint, tx), (&watch, &compute), console)?;
        let (shown, seconds) = record.finish(console);
        return console.json(&report(&run, seconds, &args.out, console)?).and(shown);
    }
    let mut peer = Peer::Simulated;
    match (args.role, endpoint) {
        (Role::Tx, None) => {
            args.radio.config(&watch).check_tx()?;
            let tx_trainer = args.tx_trainer(tx, &compute, console)?;
            args.over_air((args.radio.config(&watch), console), &monitor, &stop, |shared| {
                training.transmitter_beside(tx_trainer, shared, tx)
            })?;
            tx.remove();
        }
        (Role::Rx, None) => {
            let rx_trainer = args.rx_trainer(rx, &compute)?;
            args.over_air((args.radio.config(&watch), console), &monitor, &stop, |shared| {
                training.receiver_beside(rx_trainer, shared, rx)
            })?;
            rx.remove();
        }
        (Role::Tx, Some(endpoint)) => {
            args.radio.config(&watch).check_tx()?;
            let tx_trainer = args.tx_trainer(tx, &compute, console)?;
            let radio = args.radio.sink(&watch, console, &stop)?;
            training.transmitter(tx_trainer, (radio, turns), endpoint.clone(), tx)?;
            peer = Peer::Receiver(endpoint);
            tx.remove();
        }
        (Role::Rx, Some(endpoint)) => {
            let rx_trainer = args.rx_trainer(rx, &compute)?;
            let (address, callers) = endpoint.listen()?;
            note(format_args!("Feedback on {address}"));
            let radio = args.radio.source(&watch, console, &stop)?;
            training.receiver(rx_trainer, radio, &callers, rx)?;
            peer = Peer::Transmitter(callers);
            rx.remove();
        }
        (Role::Both, _) => {
            let tx_trainer = args.tx_trainer(tx, &compute, console)?;
            let snr_db = tx_trainer.config().snr_db + SHAPING_WINDOW_DB;
            let seed = tx_trainer.config().seed.wrapping_add(tx_trainer.status().frames_sent);
            let path = args.channel.open(&Conditions {
                numerology,
                waveform: args.radio.waveform.config(),
                snr_db,
                rate: args.radio.rate()?,
                gain_db: None,
                seed,
            })?;
            training.simulate(tx_trainer, args.rx_trainer(rx, &compute)?, path, [tx, rx])?;
            checkpoints.iter().for_each(Checkpoint::remove);
        }
    }

    if record.has_predistorter {
        let (shown, seconds) = record.finish(console);
        console.say(format_args!(
            "Wrote a copy of the transmitter's predistorter to {}.",
            args.out.display()
        ))?;
        return console.json(&json!({ "seconds": seconds })).and(shown);
    }
    let latest = record.latest;
    let (modem, own, shown) = conclude(record, args.radio.rate()?, console)?;
    let procedure = Procedure {
        out: &args.out,
        radio: &args.radio,
        channel: &args.channel,
        numerology,
        back_off_db,
        turns,
        copy: args.copy.map(CopyName::choice),
        timeout,
        seed: args.seed,
    };
    let finish = || procedure.finish(modem, peer, latest, &stop.afresh(), console);
    let rest = args.full.then(finish).transpose()?;
    console.json(&merged([own, json!(rest)])).and(shown)
}
