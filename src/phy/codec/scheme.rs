//! How a sender turns bytes into cells.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use super::blocks::BlockCodec;
use super::codeword::FrameCode;
use super::interface::{Codec, PayloadCode};
use super::seal::CHECK_BYTES;
use super::shaped::ShapedCodec;
use crate::base::error::{Error, Result, within};
use crate::base::math::from_db;
use crate::fec::Code;
use crate::model::{Demapping, Modem};
use crate::ofdm::{BANDS, LANES, LONGEST_BURST, LeanNumerology, Numerology};
use crate::phy::frame::header::{Header, MAX_SYMBOLS, SEQUENCE_MASK};
use crate::phy::frame::lean::{Lanes, Lean, MOST_CODEWORDS};
use crate::phy::frame::placement::symbols_for;
use crate::phy::{MAX_PAYLOAD, Packet, ProtographCode};
use crate::shaping::Efficiency;

/// A codeword of fewer payload bytes than this needs clearly more SNR than one of 1,500: at 4 bits a
/// symbol, 1 dB more for 100 bytes and 3 dB more for 30.
pub(in crate::phy) const SHORT_PAYLOAD: usize = 256;
const TINY_PAYLOAD: usize = 32;
/// The cells of a version 3 codeword, unless the user sets its length: 0.8 ms at 20 MS/s. One of twice that would gain
/// 0.05 dB. Two streams have shorter ones, as their stagger costs each burst one codeword.
const USUAL_CELLS: [usize; 2] = [12_288, 8192];
/// The most samples of payload in a version 3 burst, unless a link sets another limit. The opening then costs 1%.
const USUAL_BURST: usize = 126_000;

/// No opening of a burst without lanes has more samples, with a last row that is not full.
const LONGEST_OPENING: usize = 10_000;

/// A modem, a code and a numerology: all that fixes a sender's frames.
#[derive(Clone, Debug)]
pub struct Scheme {
    pub(crate) modem: Modem,
    pub(in crate::phy) codec: Arc<dyn Codec>,
    pub(crate) numerology: Numerology,
    /// The bytes of a full payload, if shorter ones are sent at a lower efficiency, and otherwise 0.
    pub(in crate::phy) full_payload: usize,
    /// In version 3.
    pub(in crate::phy) bursts: Option<Bursts>,
}

/// How version 3 frames are put together.
#[derive(Clone, Copy, Debug)]
pub(in crate::phy) struct Bursts {
    numerology: LeanNumerology,
    /// The most samples of payload in a burst of more than one frame.
    samples: usize,
    lanes: Option<Lanes>,
    is_paired: bool,
}

impl Bursts {
    fn new(numerology: LeanNumerology) -> Self {
        Self { numerology, samples: USUAL_BURST, lanes: None, is_paired: false }
    }

    /// What a header says of a burst of as many frames of these `cells` as fit.
    fn of_frames(self, cells: usize) -> Lean {
        let Self { numerology, samples, lanes, is_paired } = self;
        let rows = (samples / numerology.symbol()).saturating_sub(1);
        let codewords = match lanes {
            None if is_paired => (2 * rows * numerology.data() / cells).saturating_sub(1),
            None => rows * numerology.data() / cells,
            Some(lanes) => {
                // A lane's share of the pilots evens out only over a whole round of their hops.
                let width = lanes.loading.slots_used() * numerology.data() / (LANES * BANDS);
                let room = (rows * width)
                    .saturating_sub((numerology.active() / LANES) << u8::from(is_paired));
                LANES * (room / lanes.cells).max(1)
            }
        };
        let codewords = codewords.clamp(1, MOST_CODEWORDS);
        Lean { numerology, codewords, lanes, is_paired, ..Lean::default() }
    }
}

impl Scheme {
    /// Version 2 frames, with the shipped model and code of that `efficiency`. A step that only version 3 has gives
    /// frames of that version, as does a model that is shaped for one.
    pub fn for_efficiency(efficiency: Efficiency, numerology: Numerology) -> Self {
        Self::of_step(efficiency, Modem::for_efficiency(efficiency), numerology)
    }

    /// Version 2 frames with a shaped model of your own, at the efficiency that it was trained for.
    ///
    /// # Errors
    /// If `modem` is not a shaped model.
    pub fn shaped(modem: Modem, numerology: Numerology) -> Result<Self> {
        let remedy = "it is not a shaped model; make one with `mynah train shape --efficiency`";
        let (efficiency, _) =
            modem.shaping().ok_or_else(|| Error::setting("modem", modem.name(), remedy))?;
        Ok(Self::of_step(efficiency, modem, numerology))
    }

    /// Version 1 frames, in which any modem goes with any code.
    ///
    /// A shaped model works only behind its matcher. It gives what [`shaped`](Self::shaped) does, and
    /// `code` is then not used.
    pub fn new(modem: Modem, code: Code, numerology: Numerology) -> Self {
        if let Some((efficiency, _)) = modem.shaping() {
            return Self::of_step(efficiency, modem, numerology);
        }
        Self {
            codec: Arc::new(BlockCodec::new(&code, &modem)),
            modem,
            numerology,
            full_payload: 0,
            bursts: None,
        }
    }

    /// In the earliest version that has the step.
    fn of_step(efficiency: Efficiency, modem: Modem, numerology: Numerology) -> Self {
        let bursts = (!efficiency.suits_version(2)).then(|| Bursts::new(LeanNumerology::default()));
        Self::shipped(efficiency, modem, numerology, bursts)
    }

    /// With the shipped code.
    fn shipped(
        efficiency: Efficiency,
        modem: Modem,
        numerology: Numerology,
        bursts: Option<Bursts>,
    ) -> Self {
        // A link asks for one for each short frame, and must not allocate for that.
        static SHIPPED: [[OnceLock<Arc<ShapedCodec>>; 2]; Efficiency::SLOTS] =
            [const { [const { OnceLock::new() }; 2] }; Efficiency::SLOTS];
        let version = 2 + u8::from(bursts.is_some());
        let make = || {
            Arc::new(ShapedCodec {
                efficiency,
                family: ProtographCode::shipped(efficiency),
                version,
            })
        };
        let codec = SHIPPED[efficiency.slot()][usize::from(version - 2)].get_or_init(make).clone();
        Self { modem, codec, numerology, full_payload: 0, bursts }
    }

    /// This scheme in version 3 frames, as `--frame-version 3` asks: many frames behind one preamble, in symbols of
    /// that `numerology`. A [`Framer`](crate::phy::Framer) then holds frames back until their burst is full, so flush
    /// it after the last.
    ///
    /// ```
    /// use mynah::ofdm::{LeanNumerology, Numerology};
    /// use mynah::phy::*;
    ///
    /// let scheme = Scheme::for_efficiency(Efficiency::lean(8.0)?, Numerology::default())
    ///     .lean(LeanNumerology::new(Some(1024), None, None)?)?;
    /// let mut transmitter = Transmitter::new(&scheme, DEFAULT_BACK_OFF_DB);
    /// for i in 0..3 {
    ///     assert!(transmitter.process(Packet::new(vec![i; 1000]))?.is_none());
    /// }
    /// let burst = transmitter.flush()?.unwrap();
    ///
    /// let mut receiver = Receiver::new(&Reception::default(), &Monitor::default());
    /// assert_eq!(receiver.push(&burst.samples).len() + receiver.finish().len(), 3);
    /// # Ok::<(), mynah::Error>(())
    /// ```
    ///
    /// # Errors
    /// If this scheme is of version 1, or its model is one of version 2 for more than 6 bits.
    pub fn lean(self, numerology: LeanNumerology) -> Result<Self> {
        let refusal = |remedy: &str| Error::setting("modem", self.modem.name(), remedy);
        let (efficiency, family) = self.codec.protograph().ok_or_else(|| {
            refusal("version 3 frames are shaped; give --efficiency, or a shaped model")
        })?;
        if !efficiency.suits_version(3) {
            return Err(refusal(&format!(
                "version 3 frames have more points for {efficiency} bits; make a model with `mynah train shape --efficiency {efficiency} --frame-version 3`"
            )));
        }
        let codec = Arc::new(ShapedCodec { efficiency, family: family.clone(), version: 3 });
        Ok(Self { codec, bursts: Some(Bursts::new(numerology)), ..self })
    }

    /// This version 3 scheme in other symbols, and in bursts of at most so many `samples` of payload. A burst has at
    /// least one frame. It leaves any other scheme as it is.
    pub(crate) fn in_bursts(&self, numerology: Option<LeanNumerology>, samples: usize) -> Self {
        let bursts = self.bursts.map(|own| Bursts {
            numerology: numerology.unwrap_or(own.numerology),
            samples: samples.min(LONGEST_BURST),
            ..own
        });
        Self { bursts, ..self.clone() }
    }

    /// This version 3 scheme in bursts of at most so many `samples` in all, if its frames are short enough.
    pub(crate) fn within(self, samples: usize) -> Self {
        let payload =
            self.bursts.map_or(0, |own| own.samples.min(samples.saturating_sub(LONGEST_OPENING)));
        self.in_bursts(None, payload)
    }

    /// This version 3 scheme for a lane of its own efficiency among `lanes`.
    pub(crate) fn in_lanes(self, lanes: Lanes) -> Self {
        let is_paired = lanes.loading.beams.is_some();
        let bursts = self.bursts.map(|own| Bursts { lanes: Some(lanes), is_paired, ..own });
        Self { bursts, full_payload: 0, ..self }
    }

    /// This version 3 scheme in 1 or 2 spatial `streams`, as `--streams` asks. Each has its efficiency, and they share
    /// the power of one. With two, a [`Burst`](crate::phy::Burst) has samples for a second antenna.
    ///
    /// # Errors
    /// If `streams` is neither, or is 2 for a scheme of an earlier version.
    pub fn with_streams(self, streams: usize) -> Result<Self> {
        let is_paired = within("streams", streams, 1, 2)? == 2;
        if is_paired && self.bursts.is_none() {
            let remedy = "only version 3 frames have two; give --efficiency and --frame-version 3";
            return Err(Error::setting("streams", streams, remedy));
        }
        // In a burst of the usual length, the stagger would cost twice as much.
        Ok(if is_paired { self.in_bursts(None, LONGEST_BURST) } else { self }.in_streams(streams))
    }

    /// Like [`with_streams`](Self::with_streams), in bursts as long as they are. It leaves an earlier version as it is.
    pub(crate) fn in_streams(self, streams: usize) -> Self {
        Self { bursts: self.bursts.map(|own| Bursts { is_paired: streams == 2, ..own }), ..self }
    }

    /// The antennas that send its bursts.
    pub fn streams(&self) -> usize {
        1 + usize::from(self.bursts.is_some_and(|bursts| bursts.is_paired))
    }

    pub(crate) fn has_lanes(&self) -> bool {
        self.bursts.is_some_and(|bursts| bursts.lanes.is_some())
    }

    /// The version of its frames.
    pub fn version(&self) -> u8 {
        if self.bursts.is_some() { 3 } else { 1 + u8::from(self.efficiency().is_some()) }
    }

    /// The symbols of its payloads, if its frames are of version 3.
    pub fn lean_numerology(&self) -> Option<LeanNumerology> {
        self.bursts.map(|bursts| bursts.numerology)
    }

    /// The payload that makes a version 3 frame of the usual length, but at least `least` bytes. For an earlier
    /// version it is that.
    pub fn usual_payload(&self, least: usize) -> usize {
        let lean = self.bursts.and(self.efficiency());
        let cells = USUAL_CELLS[self.streams() - 1];
        lean.map_or(0, |efficiency| efficiency.bytes(cells) - CHECK_BYTES).max(least)
    }

    /// This version 2 or 3 scheme with another code than the shipped one.
    ///
    /// # Errors
    /// If this scheme is of version 1, or `code` was designed for another efficiency.
    pub fn with_protograph(self, code: ProtographCode) -> Result<Self> {
        let refusal = |remedy: String| Error::setting("code", code.path().unwrap_or(""), remedy);
        let Some(efficiency) = self.efficiency() else {
            return Err(refusal(
                "a protograph is for version 2 and 3 frames; give --efficiency".into(),
            ));
        };
        if code.lifted(efficiency, &self.modem, 0).is_err() {
            return Err(refusal(format!(
                "it was not designed for efficiency {efficiency}; make one with `mynah design-code {}`",
                efficiency.flags()
            )));
        }
        let version = self.version();
        Ok(Self { codec: Arc::new(ShapedCodec { efficiency, family: code, version }), ..self })
    }

    /// For a sender whose frames mostly hold `full` bytes. The odd short one, such as a file's last, would
    /// be the first to be lost. So a short one gets half the efficiency, and a tiny one a quarter. In version 3, whose
    /// full frames are longer, any of under half their length gets at least a quarter of a bit less.
    pub(crate) fn protecting_short_frames(self, full: usize) -> Self {
        Self { full_payload: full, ..self }
    }

    /// The scheme that a `payload` of that many bytes is sent in.
    pub(in crate::phy) fn for_payload(&self, payload: usize) -> Cow<'_, Self> {
        let is_short = payload < self.full_payload.min(SHORT_PAYLOAD);
        let divisor = if payload < TINY_PAYLOAD { 4 } else { 2 };
        let lower = self.efficiency().and_then(|usual| match self.bursts {
            None if is_short => Efficiency::from_quarters((usual.quarters() / divisor).max(1)),
            Some(_) if is_short => Efficiency::from_eighths((usual.eighths() / divisor).max(2)),
            Some(_) if payload < self.full_payload / 2 => {
                Efficiency::from_eighths((usual.eighths() - 2).max(2))
            }
            _ => None,
        });
        lower.map_or(Cow::Borrowed(self), |lower| {
            Cow::Owned(Self::shipped(
                lower,
                Modem::for_efficiency(lower),
                self.numerology,
                self.bursts,
            ))
        })
    }

    /// Its modem.
    pub fn modem(&self) -> &Modem {
        &self.modem
    }

    /// Its code, if its frames are of version 1.
    pub fn code(&self) -> Option<&Code> {
        self.codec.block_code()
    }

    /// The efficiency of its frames, if they are of version 2 or 3.
    pub fn efficiency(&self) -> Option<Efficiency> {
        self.codec.protograph().map(|(efficiency, _)| efficiency)
    }

    /// Samples in the burst for `payload` bytes, or an error if no frame holds it. In version 3 that is a burst of
    /// this frame alone.
    pub fn burst_samples(&self, payload: usize) -> Result<usize> {
        let header = self.for_payload(payload).header_for(&Packet::new(Vec::new()), payload)?;
        let lean = header.lean.map(|lean| Lean { codewords: 1, ..lean });
        Ok(Header { lean, ..header }.burst_samples(self.numerology))
    }

    /// The frames of `payload` bytes in a full burst, and its samples.
    pub(crate) fn full_burst(&self, payload: usize) -> Result<(usize, usize)> {
        let header = self.for_payload(payload).header_for(&Packet::new(Vec::new()), payload)?;
        Ok((header.lean.map_or(1, |lean| lean.codewords), header.burst_samples(self.numerology)))
    }

    /// With another demapper for its modem.
    pub fn with_demapping(self, demapping: Demapping) -> Result<Self> {
        Ok(Self { modem: self.modem.with_demapping(demapping)?, ..self })
    }

    /// As results and status lines give it.
    pub(crate) fn name(&self) -> String {
        self.codec.name(&self.modem) + if self.streams() == 2 { ", two streams" } else { "" }
    }

    /// The code's name or file.
    pub(crate) fn code_name(&self) -> String {
        self.codec.code_name()
    }

    /// The code's number.
    pub(crate) fn code_id(&self) -> u16 {
        self.codec.code_id()
    }

    /// The code of version 1 frames. Otherwise an error that names the `feature` that needs one.
    pub(crate) fn block_code(&self, feature: &str) -> Result<&Code> {
        self.code().ok_or_else(|| {
            Error::Usage(format!(
                "{feature} does not work with {}; leave it out, or give a --modem and --code of version 1",
                self.name()
            ))
        })
    }

    /// The bits that go to the encoder for a `packet`, if `header` is that packet's under this scheme.
    pub(crate) fn information_bits(&self, packet: Packet, header: &Header) -> Option<Vec<u8>> {
        self.header(&packet)
            .ok()?
            .is_of_same_frame(header)
            .then(|| self.codec.information_bits(header, packet.payload))
    }

    /// The code of the frames that carry `payload` bytes.
    pub(in crate::phy) fn code_for(&self, payload: usize) -> Result<Arc<dyn PayloadCode>> {
        self.codec.clone().code_for(&self.modem, payload)
    }

    /// The one codeword of the version 2 or 3 frames that carry `payload` bytes, for work on bare symbols.
    pub(crate) fn frame_code(&self, payload: usize) -> Result<FrameCode> {
        let refusal = || Error::Run(format!("{} is of version 1", self.name()));
        let (efficiency, family) = self.codec.protograph().ok_or_else(refusal)?;
        family.lifted(efficiency, &self.modem, payload)
    }

    /// Makes now the tables that the first frame of `payload` bytes would wait for.
    pub(crate) fn prepare(&self, payload: usize) {
        self.modem.demapper().prepare();
        // A lifted code stays in the process's cache.
        drop(self.code_for(payload));
    }

    /// Information bits in a data cell.
    pub(crate) fn bits_per_symbol(&self) -> f64 {
        self.codec.bits_per_symbol(&self.modem)
    }

    /// Information bits in a data cell, in all streams together.
    pub(crate) fn bits_per_cell(&self) -> f64 {
        self.bits_per_symbol() * self.streams() as f64
    }

    /// The payload near `bytes` that fills its codewords, and their number.
    pub(crate) fn full_payload(&self, bytes: f64) -> (usize, usize) {
        let (bytes, codewords) = self.codec.fill(bytes);
        (bytes.saturating_sub(CHECK_BYTES).min(MAX_PAYLOAD), codewords)
    }

    /// The noise power in each sample that gives a burst this Es/N0 on its data subcarriers.
    pub fn noise_power(&self, back_off_db: f64, snr_db: f64) -> f64 {
        // Every version 3 payload fills the band that the default numerology does.
        let band = if self.bursts.is_some() { Numerology::default() } else { self.numerology };
        from_db(-back_off_db - snr_db) * band.processing_gain()
    }

    pub(in crate::phy) fn header(&self, packet: &Packet) -> Result<Header> {
        self.header_for(packet, packet.payload.len())
    }

    fn header_for(&self, packet: &Packet, length: usize) -> Result<Header> {
        within("payload", length, 0, MAX_PAYLOAD)?;
        let words = self.modem.constellation();
        let format = self.codec.format(&self.modem, length);
        let lean = self.bursts.map(|bursts| bursts.of_frames(format.labels));
        let symbols = match lean {
            Some(_) => 0,
            None => symbols_for(words, format.labels, self.numerology, format.header_copies),
        };
        if symbols > MAX_SYMBOLS {
            let remedy = format!(
                "this needs {symbols} OFDM symbols and a frame holds {MAX_SYMBOLS}; send less in each"
            );
            return Err(Error::setting("payload", length, remedy));
        }
        let header = Header {
            version: format.version,
            kind: packet.kind,
            yields: packet.yields,
            blind: words.is_blind(),
            long_preamble: format.long_preamble,
            copies: format.header_copies,
            sender: packet.sender,
            sequence: packet.sequence & SEQUENCE_MASK,
            length,
            symbols,
            modem: format.modem,
            code: format.code,
            lean,
            closes: packet.closes,
        };
        if !header.is_possible() {
            let remedy = format!(
                "at this efficiency that takes more than a burst's {LONGEST_BURST} samples; send less in each frame"
            );
            return Err(Error::setting("payload", length, remedy));
        }
        Ok(header)
    }
}
