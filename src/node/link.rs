//! One end of a link: radio → station → radio.

use std::ops::ControlFlow;

use super::diagnosis::{Diagnoser, Diagnosis, Evidence};
use super::graph::Run;
use super::link_end::{EndConfig, LinkEnd};
use super::link_prober::Prober;
use super::session_radio::{LinkProgress, ProgressSender, SessionDriver, observed};
use super::traffic::{TrafficConfig, TrafficReport, fresh_id};
#[cfg(feature = "train")]
use super::tutor::{BackgroundTutor, LinkTutor};
use crate::base::error::{Error, Result, within};
use crate::base::stop::Stop;
use crate::base::units::si;
use crate::blocks::{Heard, Listener, Protocol, RadioSink};
use crate::fec::Code;
use crate::link::{Learnt, LinkCounts, Session, StationConfig, Timing, Tutor};
use crate::model::Modem;
use crate::ofdm::{LeanNumerology, Numerology};
use crate::phy::{DEFAULT_BACK_OFF_DB, Monitor, Reception, Scheme};
use crate::radio::{RadioConfig, StreamInfo, Transceiver, Transmission, WaveformConfig};

/// The most samples in a turn: 64 MB.
const MAX_TURN_SAMPLES: f64 = (1 << 23) as f64;
/// The samples of the most robust frame with data, and of one without.
const LONGEST_FRAMES: f64 = 100_000.0;
/// A HackRF flushes up to six buffers after a turn, and is reported to take up to 0.3 s to switch.
const FLUSHED_SAMPLES: f64 = 6.0 * 131_072.0;
const SWITCHING_SECONDS: f64 = 0.3;
/// The largest share of a core that iterative demapping may take.
const IDD_BUDGET: f64 = 0.25;
/// The silence, in seconds, after which the evidence for a diagnosis starts: the other end's last
/// frame has been measured by then.
const SILENCE_BEGINS: f64 = 0.05;

const MOST_MODELS: usize = 8;

/// The longest 802.11n code of the rate that is nearest to the one that `modem` was trained for.
fn usual_code(modem: &Modem) -> Result<Code> {
    let trained_for = modem
        .model()
        .filter(|model| model.textbook.is_none())
        .map_or(0.5, |model| model.origin.code_rate);
    let rates = [(0.58, "12"), (0.71, "23"), (0.79, "34")];
    let rate =
        rates.into_iter().find(|(below, _)| trained_for < *below).map_or("56", |(_, name)| name);
    Code::open(&format!("wifi-1944-{rate}"))
}

/// The settings of one end of a [`Link`]. Times are in seconds.
#[derive(Clone)]
#[non_exhaustive]
pub struct LinkConfig {
    /// A radio, real or virtual. A file cannot answer.
    pub radio: RadioConfig,
    /// What it carries.
    pub traffic: TrafficConfig,
    /// How it decodes. The other end must have the same numerology.
    pub reception: Reception,
    /// The scheme for all data, in place of rate control. If its modem or code is a file, the other
    /// end's `reception` must have it. One of version 2 or 3 is used only with an end that says it can read it.
    pub scheme: Option<Scheme>,
    /// The newest version of the frame that either end sends, from 1 to 3. The default is 3, but a `reception` of
    /// another numerology than the default stays at 2.
    pub newest_frame_version: u8,
    /// The symbols of this end's version 3 frames, in place of those that it fits to the air.
    pub lean_numerology: Option<LeanNumerology>,
    /// Models that rate control may choose where they do better, if the other end is given them too. One
    /// that is not shaped goes with the 802.11n code of its own rate.
    pub models: Vec<Modem>,
    /// Whether it learns on its traffic: a lower power where that gains, and with another end that learns
    /// too, better models.
    pub learns: bool,
    /// With `learns`, it also learns its amplifier, and drives that as hard as this least ACLR in dB allows. The radio's
    /// `waveform` may give the oversampling, by default 4, and a limit on the level.
    pub aclr_db: Option<f64>,
    /// How far the mean power lies below full scale, in dB. With waveform stages, 12 leaves the level to those, and
    /// more turns it down.
    pub back_off_db: f64,
    /// The longest turn. By default 0.02, and longer beside slow radios and relays, or for files on steady air.
    pub slot: Option<f64>,
    /// How long the radio is deaf after a turn. By default 0 if it is full duplex, and else about 0.4.
    pub turnaround: Option<f64>,
    /// The delay of a relay that every turn is to go through. Without it, the link finds any relay, and uses it where
    /// that carries more.
    pub relay_guard: Option<f64>,
}

#[cfg(feature = "train")]
fn start_tutor() -> Result<Box<dyn Tutor>> {
    Ok(Box::new(BackgroundTutor::start(LinkTutor::new(1))))
}

#[cfg(not(feature = "train"))]
fn start_tutor() -> Result<Box<dyn Tutor>> {
    Err(Error::Usage(
        "a link learns only in a build with the `train` feature; add that, or clear `learns`"
            .into(),
    ))
}

impl LinkConfig {
    /// A link on that radio with the default settings, and no files yet.
    pub fn new(radio: RadioConfig) -> Self {
        Self {
            radio,
            traffic: TrafficConfig::default(),
            reception: Reception::default(),
            scheme: None,
            newest_frame_version: 3,
            lean_numerology: None,
            models: Vec::new(),
            learns: false,
            aclr_db: None,
            back_off_db: DEFAULT_BACK_OFF_DB,
            slot: None,
            turnaround: None,
            relay_guard: None,
        }
    }

    fn timing(
        &self,
        rate: f64,
        (full_duplex, read_delay): (bool, f64),
        two_frequencies: bool,
    ) -> Result<Timing> {
        let checked = |name, seconds: Option<f64>, low, high| {
            seconds.map(|seconds| within(name, seconds, low, high)).transpose()
        };
        let default =
            if full_duplex { read_delay } else { SWITCHING_SECONDS + FLUSHED_SAMPLES / rate };
        let limits = self.radio.licence.limits(rate)?;
        // A turn may pass its slot by half, and by a frame and its acknowledgement.
        let burst = (limits.burst as f64 - LONGEST_FRAMES) / 1.5 / rate;
        if burst <= 0.0 {
            let remedy = format!(
                "at this rate a link's shortest turn may last {}; give more than that",
                si(LONGEST_FRAMES / rate, "s")
            );
            return Err(Error::setting("max-burst", si(limits.burst as f64 / rate, "s"), remedy));
        }
        Ok(Timing {
            rest_ratio: limits.rest_ratio(),
            full_duplex,
            two_frequencies,
            slot: checked("slot", self.slot, 1e-4, 2.0)?,
            turnaround: checked("turnaround", self.turnaround, 0.0, 2.0)?
                .unwrap_or(default)
                .min(10.0),
            relay_guard: checked("relay-guard", self.relay_guard, 0.0, 3.0)?,
            longest_slot: (MAX_TURN_SAMPLES / rate).min(2.0 * limits.duty_cycle).min(burst),
        })
    }

    /// With the timing of a full-duplex radio on one frequency.
    pub(super) fn end(&self) -> Result<EndConfig> {
        if self.scheme.as_ref().is_some_and(|scheme| scheme.numerology != self.reception.numerology)
        {
            return Err(Error::Usage(
                "give the scheme the same numerology as the reception".into(),
            ));
        }
        let rate = self.radio.rate_or(None)?;
        within("the number of models", self.models.len(), 0, MOST_MODELS)?;
        let offer = |modem: &Modem| {
            Ok(Scheme::new(modem.clone(), usual_code(modem)?, self.reception.numerology))
        };
        let offered = self.models.iter().map(offer).collect::<Result<Vec<_>>>()?;
        let is_usual = self.reception.numerology == Numerology::default();
        let newest_version = within("frame-version", self.newest_frame_version, 1, 3)?;
        let fixed_version = self.scheme.as_ref().map_or(1, Scheme::version);
        let streams = within("streams", self.radio.streams.unwrap_or(1), 1, 2)?;
        if streams == 2
            && (newest_version < 3 || !is_usual || self.scheme.is_some() && fixed_version < 3)
        {
            let remedy =
                "only version 3 frames have two; leave out what asks for an earlier version";
            return Err(Error::setting("streams", streams, remedy));
        } else if self.scheme.as_ref().is_some_and(|scheme| scheme.streams() > streams) {
            return Err(Error::Usage("the scheme has two streams; give the radio two too".into()));
        }
        let is_driven = self.radio.waveform.predistorter.is_some() || self.aclr_db.is_some();
        let least_back_off_db = if is_driven { DEFAULT_BACK_OFF_DB } else { 0.0 };
        Ok(EndConfig {
            reception: offered.iter().fold(self.reception.clone(), Reception::knowing),
            station: StationConfig {
                numerology: self.reception.numerology,
                offered,
                fixed: self.scheme.clone(),
                newest_version: newest_version.min(2 + u8::from(is_usual)).max(fixed_version),
                lean_numerology: self.lean_numerology,
                streams,
                timing: self.timing(rate, (true, 0.0), false)?,
                rate,
            },
            back_off_db: within("back-off", self.back_off_db, 0.0, 80.0)?.max(least_back_off_db),
        })
    }

    /// What learns its amplifier, if anything does, and the radio's waveform stages. See [`Prober::start`].
    pub(super) fn prober(
        &self,
        seed: u32,
        is_patient: bool,
    ) -> Result<(Option<Prober>, WaveformConfig)> {
        let Some(aclr_db) = self.aclr_db else { return Ok((None, self.radio.waveform.clone())) };
        if !self.learns
            || self.end()?.station.newest_version < 3
            || self.back_off_db > DEFAULT_BACK_OFF_DB
        {
            return Err(Error::setting(
                "aclr",
                aclr_db,
                "it needs --learn, version 3 frames and their usual back-off",
            ));
        }
        Prober::start(aclr_db, &self.radio.waveform, seed, is_patient)
            .map(|(prober, stages)| (Some(prober), stages))
    }
}

/// How a run of a [`Link`] went.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LinkReport {
    /// What was carried.
    pub traffic: TrafficReport,
    /// The modem and code that data went in at the end.
    pub scheme: String,
    /// The Es/N0 in dB that the other end last reported.
    pub snr_db: Option<f64>,
    /// As in [`LinkProgress`].
    pub falls_back: bool,
    pub(crate) counts: LinkCounts,
    pub(crate) learnt: Option<Learnt>,
    /// Why nothing came, if the other end fell silent.
    pub(crate) diagnosis: Option<Diagnosis>,
}

/// One end of a two-way link that resends what is lost and adapts its rate.
///
/// Without a [secret](TrafficConfig::secret), the air is neither encrypted nor authenticated.
///
/// ```no_run
/// use mynah::node::{Link, LinkConfig};
/// use mynah::radio::RadioConfig;
///
/// let mut config = LinkConfig::new(RadioConfig::new("driver=mynah,node=a"));
/// config.radio.frequency = Some(2.45e9);
/// config.traffic.input = Some("to-b.bin".into());
/// config.traffic.output = Some("from-b.bin".into());
///
/// let link = Link::open(&config, &mynah::Stop::default())?;
/// let (outcome, report) = link.run(|progress| eprintln!("{} bytes", progress.bytes_received));
/// println!("{:?} bit/s with {}", report.traffic.goodput_bps, report.scheme);
/// outcome?;
/// # Ok::<(), mynah::Error>(())
/// ```
pub struct Link {
    pub(super) end: LinkEnd,
    pub(crate) radio: Transceiver,
    pub(crate) diagnoser: Diagnoser,
    driver: SessionDriver,
    monitor: Monitor,
    turnaround: f64,
}

impl Link {
    /// Opens the files and the radio, which starts to listen. Raising `stop` ends the run.
    pub fn open(config: &LinkConfig, stop: &Stop) -> Result<Self> {
        Self::reporting_to(&Monitor::default(), config, stop)
    }

    pub(crate) fn reporting_to(
        monitor: &Monitor,
        config: &LinkConfig,
        stop: &Stop,
    ) -> Result<Self> {
        let mut end = config.end()?;
        end.reception.iterative_budget.get_or_insert(IDD_BUDGET);
        config.radio.check_tx()?;
        Self::with_session(config.traffic.open(stop)?, &end, config, monitor, stop)
    }

    pub(super) fn with_session(
        session: Session,
        end: &EndConfig,
        config: &LinkConfig,
        monitor: &Monitor,
        stop: &Stop,
    ) -> Result<Self> {
        if config.radio.has_file() {
            return Err(Error::Usage(
                "a file cannot answer; give a radio, real or virtual, or try `link --simulate`"
                    .into(),
            ));
        }
        // Loading the modems takes long enough to overflow a radio that has started.
        let tutor = config.learns.then(start_tutor).transpose()?;
        let mut end = LinkEnd::new(session, end, fresh_id(), tutor, monitor)?;
        end.station.prepare();
        let (prober, waveform) = config.prober(fresh_id(), false)?;
        end.probe_with(prober);
        let (driver, mut radio) =
            SessionDriver::open(&RadioConfig { waveform, ..config.radio.clone() }, stop)?;
        let rate = driver.rate;
        let rest_ratio = radio.tx.take_limits().rest_ratio();
        let timing = config.timing(
            rate,
            (radio.full_duplex, radio.read_delay),
            radio.has_two_frequencies()?,
        )?;
        let timing = Timing { rest_ratio, ..timing };
        end.station.retime(timing);
        Ok(Self {
            end,
            radio,
            diagnoser: Diagnoser { numerology: config.reception.numerology, rate, decodes: true },
            driver,
            monitor: monitor.clone(),
            turnaround: timing.turnaround,
        })
    }

    /// The receiver's counts and measurements, which can be read while it runs.
    pub fn monitor(&self) -> &Monitor {
        &self.monitor
    }

    /// Runs until both files are saved, or the link fails or is stopped. The report holds in any case.
    ///
    /// `observe` is called on another thread, ten times a second and when the link comes up or goes down.
    pub fn run(self, observe: impl FnMut(&LinkProgress) + Send) -> (Result<()>, LinkReport) {
        let ended = observed(observe, |progress| self.execute(progress, LinkProtocol::conclude));
        ended.unwrap_or_else(|error| (Err(error), LinkReport::default()))
    }

    /// The same with no observer and no report. A failure is left in the link's `Stop`.
    pub(super) fn run_in_background(self) {
        let stop = self.driver.stop.clone();
        stop.check(observed(|_| {}, |progress| self.execute(progress, |_| {})));
    }

    fn execute<T: Send + 'static>(
        self,
        progress: ProgressSender,
        conclude: fn(&mut LinkProtocol) -> T,
    ) -> Result<T> {
        let Self { end, radio, diagnoser, driver, monitor, turnaround } = self;
        let stop = driver.stop.clone();
        let listener = Listener::new(diagnoser.numerology, &monitor, &stop)
            .ignoring(end.station.echoes.clone());
        let protocol = LinkProtocol {
            end,
            driver,
            progress,
            down_after: 3.0 + 8.0 * turnaround,
            diagnoser,
            monitor,
            stream: radio.rx.info.clone(),
            before_silence: None,
        };
        Run::quiet(&stop).protocol(radio.rx, listener, protocol, RadioSink::new(radio.tx), conclude)
    }
}

/// Gives an end the frames of a chunk that ends at `now`, in seconds, and takes its turn if one is due.
pub(super) fn step_end(
    end: &mut LinkEnd,
    heard: Heard,
    now: f64,
    output: &mut Vec<Transmission>,
) -> Result<ControlFlow<()>> {
    let is_behind = heard.is_behind();
    if !end.hear(heard.frames, now, is_behind) {
        return Ok(ControlFlow::Continue(()));
    }
    if !end.station.session.serve(now)? {
        return Ok(ControlFlow::Break(()));
    }
    // The chunks that wait may hold the start of the other end's turn.
    if heard.can_send && !is_behind {
        output.extend(end.turn(now, heard.listener.is_in_frame())?);
    }
    Ok(ControlFlow::Continue(()))
}

struct LinkProtocol {
    end: LinkEnd,
    driver: SessionDriver,
    progress: ProgressSender,
    /// The silence after which the link counts as down, in seconds.
    down_after: f64,
    diagnoser: Diagnoser,
    monitor: Monitor,
    stream: StreamInfo,
    /// What was known when the other end fell silent.
    before_silence: Option<Evidence>,
}

impl LinkProtocol {
    fn evidence(&self) -> Evidence {
        Evidence::gather(&self.monitor, self.stream.health())
    }

    fn step(&mut self, heard: Heard, output: &mut Vec<Transmission>) -> Result<ControlFlow<()>> {
        let now = self.driver.advance(&mut self.end.station.session, &heard)?;
        let flow = step_end(&mut self.end, heard, now, output)?;
        let session = &self.end.station.session;
        let silence = session.silence(now);
        if silence < SILENCE_BEGINS {
            self.before_silence = None;
        } else if self.before_silence.is_none() {
            self.monitor.forget_loudest();
            self.before_silence = Some(self.evidence());
        }
        if flow.is_continue() {
            let is_up = session.arq.is_connected() && silence < self.down_after;
            self.progress.falls_back = self.end.station.falls_back();
            self.progress.update(session, is_up, || {
                let (scheme, snr_db) = self.end.station.scheme();
                Some((scheme, snr_db?))
            });
        }
        Ok(flow)
    }

    fn conclude(&mut self) -> (Result<()>, LinkReport) {
        let stop = &self.driver.stop;
        let stopped_while_down = stop.unless_interrupted().is_err() && !self.progress.is_up;
        let diagnosis = self
            .before_silence
            .take()
            .filter(|_| self.end.station.session.timed_out || stopped_while_down)
            .filter(|_| !self.end.station.session.knows_why_alone())
            .and_then(|then| self.diagnoser.diagnose(&then, &self.evidence()));
        let outcome = self.driver.outcome().map_err(|error| match &diagnosis {
            Some(found) => Error::Run(format!("{error}\n{}", found.message)),
            None => error,
        });
        let outcome = self.end.station.session.conclude(outcome, stop);
        let traffic = TrafficReport::of(&self.end.station.session);
        let (scheme, snr_db) = self.end.station.scheme();
        (
            outcome,
            LinkReport {
                traffic,
                scheme,
                snr_db,
                falls_back: self.end.station.falls_back(),
                counts: self.end.station.counts,
                learnt: self.end.learnt(),
                diagnosis,
            },
        )
    }
}

impl Protocol for LinkProtocol {
    type Output = Transmission;

    fn hear(&mut self, heard: Heard, output: &mut Vec<Transmission>) -> Result<ControlFlow<()>> {
        let flow = self.step(heard, output);
        self.driver.finish_chunk(flow)
    }
}
