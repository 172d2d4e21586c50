//! What all kinds of virtual radio share: settings, oscillator, faults, and the analogue path.

use num_complex::Complex32;

use super::air::Air;
use super::config::{FaultKind, NodeConfig};
use super::output_stage::OutputStage;
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::channel::{ArrayChannel, Channel, Coupling, Echo, Impairments, Tuning, Window};

/// Indices of the directions, as SoapySDR numbers them.
pub(super) const TX: usize = 0;
pub(super) const RX: usize = 1;
/// How long an injected underflow lasts, in seconds.
pub(super) const UNDERFLOW_SECONDS: f64 = 5e-3;
/// Thermal noise with a noise figure of 8 dB, in dBm/Hz.
const NOISE_DENSITY_DBM: f64 = -166.0;

/// A gain element: its name, its largest value and its step, in dB.
pub(super) type GainElement = (&'static str, f64, f64);

/// The least and the greatest value of a setting.
pub(super) type Span = (f64, f64);

/// A kind of radio. Arrays go by direction. Levels are plausible for the hardware, not measured.
pub(super) struct Datasheet {
    pub driver: &'static str,
    pub hardware: &'static str,
    pub full_duplex: bool,
    pub mtu: usize,
    /// In each direction.
    pub channels: usize,
    pub antennas: [&'static [&'static str]; 2],
    pub gains: [&'static [GainElement]; 2],
    pub tuners: &'static [&'static str],
    pub clocks: &'static [&'static str],
    /// The frequencies that its driver offers, in Hz.
    pub frequencies: Span,
    /// A node that is given no ppm draws one within this.
    pub tolerance_ppm: f64,
    pub linewidth_hz: f64,
    /// With all gains at zero: the dBm sent at full scale, and the dBFS that 0 dBm gives.
    pub level_db: [f64; 2],
    pub converter_bits: u32,
    pub converter_noise_dbfs: f64,
    pub dc_dbfs: f64,
    pub iq_phase_deg: f64,
}

/// One direction's settings, as the driver reports them.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Settings {
    pub rate: f64,
    pub frequency: f64,
    pub lo_offset: f64,
    pub bandwidth: f64,
    pub antenna: String,
    /// In the order of the datasheet's elements.
    pub gains: Vec<f64>,
}

pub(super) struct FrontEnd<'a> {
    pub air: &'a Air,
    pub sheet: &'static Datasheet,
    pub node: NodeConfig,
    pub ppm: f64,
    /// What the driver reports, and what the hardware is really doing.
    pub asked: [Settings; 2],
    pub actual: [Settings; 2],
    /// When it was opened, on the air's clock.
    pub opened: f64,
    /// The channels in each open stream, and the gain of each second channel.
    pub channels: [usize; 2],
    pub second_gains_db: [f64; 2],
    /// It is changing direction until then, on the air's clock.
    pub turns_until: f64,
    /// The receiver starts no sooner than this, on the air's clock.
    starts_at: f64,
    /// The receive chain, and the settings and the channels that it was made for.
    chain: Option<((Settings, usize), Vec<ArrayChannel>)>,
    output_stages: [Option<OutputStage>; 2],
    rng: Rng,
}

impl<'a> FrontEnd<'a> {
    pub fn new(air: &'a Air, sheet: &'static Datasheet, node: NodeConfig) -> Self {
        let mut rng = Rng::stream(
            air.config.seed,
            node.name.bytes().fold(0, |hash: u64, byte| hash.wrapping_mul(257) ^ u64::from(byte)),
        );
        let ppm = node.ppm.unwrap_or(sheet.tolerance_ppm * f64::from(rng.between(-1.0, 1.0)));
        let settings = [TX, RX].map(|side| Settings {
            rate: 10e6,
            frequency: 100e6,
            bandwidth: 10e6,
            antenna: sheet.antennas[side][0].to_owned(),
            gains: vec![0.0; sheet.gains[side].len()],
            ..Settings::default()
        });

        Self {
            air,
            sheet,
            node,
            ppm,
            asked: settings.clone(),
            actual: settings,
            opened: air.clock.now(),
            channels: [0; 2],
            second_gains_db: [0.0; 2],
            turns_until: 0.0,
            starts_at: 0.0,
            chain: None,
            output_stages: [None, None],
            rng,
        }
    }

    pub fn now(&self) -> f64 {
        self.air.clock.now()
    }

    /// False if the clock stood still instead.
    pub fn wait_until(&self, time: f64) -> bool {
        self.air.clock.wait_until(&self.node.name, time)
    }

    /// Waits for the end of a change of direction. False if the clock stood still instead.
    pub fn finish_turning(&self) -> bool {
        self.turns_until <= self.now() || self.wait_until(self.turns_until)
    }

    /// This radio's seconds in one of the air's.
    pub fn clock_ratio(&self) -> f64 {
        1.0 + 1e-6 * self.ppm
    }

    /// What its own clock has lost by starting from zero when it was opened, in whole ms as ns.
    pub fn epoch_ns(&self) -> i64 {
        (self.opened * self.clock_ratio() * 1e3) as i64 * 1_000_000
    }

    pub fn tuning(&self, side: usize) -> Tuning {
        Tuning {
            rate: self.actual[side].rate * self.clock_ratio(),
            frequency: self.actual[side].frequency * self.clock_ratio(),
        }
    }

    pub fn has_fault(&self, kind: FaultKind) -> bool {
        let now = self.now();
        self.air.host.state().has_fault(&self.node.name, kind, now)
    }

    /// Like `has_fault`, and that fault is then over.
    pub fn take_fault(&mut self, kind: FaultKind) -> bool {
        let now = self.now();
        self.air.host.state().take(&self.node.name, kind, now)
    }

    /// The amplitude gain of each of a direction's channels at a time.
    fn amplitudes(&self, side: usize, time: f64) -> [f32; 2] {
        let cut_off = self.air.host.state().has_fault(&self.node.name, FaultKind::Outage, time);
        let first = if cut_off { 0.0 } else { from_db(self.gain_db(side) / 2.0) as f32 };
        let second_db =
            self.second_gains_db[side] - self.actual[side].gains.first().unwrap_or(&0.0);
        [first, first * from_db(second_db / 2.0) as f32]
    }

    fn gain_db(&self, side: usize) -> f64 {
        self.sheet.level_db[side] + self.actual[side].gains.iter().sum::<f64>()
    }

    /// Sends samples, already through the converter, on one `antenna` from `start` on.
    pub fn emit(&mut self, antenna: usize, start: f64, samples: &mut [Complex32]) {
        let (rate, stage) = (self.tuning(TX).rate, &mut self.output_stages[antenna]);
        if let Some(channel) = &self.node.channel {
            channel.distort_as_sent(samples);
            let running = stage.take().filter(|stage| stage.is_followed_at(start, rate));
            *stage = running.or_else(|| OutputStage::new(channel, rate).ok().flatten());
        }
        match stage.as_mut().map(|stage| stage.amplify(start, samples)) {
            Some((start, mut amplified)) => self.radiate(antenna, start, &mut amplified),
            None => self.radiate(antenna, start, samples),
        }
    }

    /// Refuses a transmitter whose amplifier cannot work at its rate.
    pub fn check_amplifier(&self) -> Result<(), String> {
        let check = |channel| OutputStage::new(channel, self.tuning(TX).rate).map(drop);
        self.node.channel.iter().try_for_each(check).map_err(|error| error.to_string())
    }

    fn radiate(&self, antenna: usize, start: f64, samples: &mut [Complex32]) {
        let amplitude = self.amplitudes(TX, start)[antenna];
        samples.iter_mut().for_each(|x| *x *= amplitude);
        let now = self.now();
        self.air.medium().emit((&self.node.name, antenna), now, start, self.tuning(TX), samples);
    }

    pub fn cancel(&self) {
        let now = self.now();
        self.air.medium().cancel(&self.node.name, now);
    }

    /// Takes the time on its own clock at which the receiver is to start, if one is given. In lock step it
    /// starts at once, since its caller's wait for that time takes none on the air.
    pub fn plan_start(&mut self, time_ns: Option<i64>) -> Result<(), String> {
        if time_ns.is_none() && self.channels[RX] > 1 {
            return Err("two channels that start at once would not be aligned; give a time".into());
        }
        let time_ns = time_ns.filter(|_| !self.air.config.lock_step);
        self.starts_at = time_ns
            .map_or(0.0, |ns| ns.saturating_add(self.epoch_ns()) as f64 / 1e9 / self.clock_ratio());
        Ok(())
    }

    /// The number of the receiver's next sample, from which on it now listens.
    pub fn start_listening(&self) -> u64 {
        let now = self.now();
        self.air.medium().listen(&self.node.name, Some(now));
        (now.max(self.starts_at).max(self.turns_until) * self.tuning(RX).rate).ceil() as u64
    }

    pub fn stop_listening(&self) {
        self.air.medium().listen(&self.node.name, None);
    }

    /// The receiver's samples from number `first` on: those of one channel, and then of any other.
    pub fn receive(&mut self, first: u64, count: usize) -> Result<Vec<Complex32>, String> {
        let antennas = self.channels[RX].max(1);
        if let Some(recording) = &self.node.recording {
            let mut samples = Vec::with_capacity(count);
            while samples.len() < count {
                let rest = &recording
                    [((first + samples.len() as u64) % recording.len() as u64) as usize..];
                samples.extend_from_slice(&rest[..rest.len().min(count - samples.len())]);
            }
            return Ok(samples.repeat(antennas));
        }
        let (config, name) = (&self.air.config, self.node.name.as_str());
        // Such a channel takes each sending antenna's samples apart. Without one, their paths are orthogonal.
        let has_room = self.node.channel.as_ref().is_some_and(Impairments::is_between_arrays);
        let coupling = |sender: &str| {
            let (gain, delay) = config.path(sender, name);
            let (zero, one, turn) =
                (Complex32::ZERO, Complex32::ONE, config.across_antennas(sender, name));
            let turns =
                if has_room { [[one, zero], [zero, one]] } else { [[one, turn], [one, -turn]] };
            Coupling { gains: turns.map(|turns| turns.map(|turn| turn * gain as f32)), delay }
        };
        let window = Window { tuning: self.tuning(RX), first, count };
        let audible = self.air.medium().audible(name, window, coupling);
        let mut heard = audible.mix(if has_room { 2 } else { antennas });
        let amplitudes = self.amplitudes(RX, first as f64 / self.tuning(RX).rate);
        for (samples, amplitude) in
            heard.iter_mut().zip(if has_room { [amplitudes[0]; 2] } else { amplitudes })
        {
            samples.iter_mut().for_each(|x| *x *= amplitude);
        }
        let settings = (self.actual[RX].clone(), antennas);
        let mut chain = match self.chain.take().filter(|(made_for, _)| *made_for == settings) {
            Some((_, kept)) => kept,
            None => self.receive_chain(antennas).map_err(|error| error.to_string())?,
        };
        let [mut samples, second] =
            chain.iter_mut().enumerate().fold(heard, |[a, b], (place, stage)| {
                if has_room && place == 0 {
                    stage.process([&a, &b])
                } else {
                    stage.process_each([&a, &b])
                }
            });
        self.chain = Some((settings, chain));
        samples.extend(second);
        Ok(samples)
    }

    /// The node's own channel if it has one, and then its receiver.
    fn receive_chain(&mut self, antennas: usize) -> crate::Result<Vec<ArrayChannel>> {
        let sheet = self.sheet;
        let settings = &self.actual[RX];
        // A filter narrower than the OFDM band droops at its edges.
        let narrow = [Echo::new(0, -6.0, 0.0), Echo::new(1, 0.0, 0.0), Echo::new(2, -6.0, 0.0)];
        let impairments = Impairments {
            echoes: if settings.bandwidth < 0.86 * settings.rate {
                narrow.to_vec()
            } else {
                Vec::new()
            },
            linewidth_hz: self.node.linewidth_hz.unwrap_or(sheet.linewidth_hz),
            iq_phase_deg: sheet.iq_phase_deg,
            dc_dbfs: (settings.lo_offset.abs() < settings.rate / 2.0).then_some(sheet.dc_dbfs),
            adc_bits: Some(sheet.converter_bits),
            ..Impairments::default()
        };
        let noise = from_db(NOISE_DENSITY_DBM + self.gain_db(RX)) * settings.rate
            + from_db(sheet.converter_noise_dbfs);
        let own = self.node.channel.clone().map(|channel| (channel.without_sender(), 0.0));
        let stages = own.into_iter().chain([(impairments, noise)]);
        stages
            .map(|(stage, noise)| {
                let senders = 1 + usize::from(stage.is_between_arrays());
                let channel = Channel::new(stage, settings.rate, noise, self.rng.next_u64())?;
                ArrayChannel::new(&channel, senders, antennas)
            })
            .collect()
    }
}

impl Drop for FrontEnd<'_> {
    fn drop(&mut self) {
        // Closing a radio loses whatever it has not yet sent.
        self.cancel();
        self.stop_listening();
        self.air.host.state().usb_memory.remove(&self.node.name);
        self.air.clock.leave(&self.node.name);
    }
}
