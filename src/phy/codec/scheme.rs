//! How a sender turns bytes into cells.

use std::borrow::Cow;
use std::sync::{Arc, LazyLock, OnceLock};

use super::blocks::BlockCodec;
use super::codeword::FrameCode;
use super::interface::{Codec, PayloadCode};
use super::seal::CHECK_BYTES;
use super::shaped::ShapedCodec;
use crate::base::error::{Error, Result, within};
use crate::base::math::from_db;
use crate::fec::Code;
use crate::model::{Demapping, Modem};
use crate::ofdm::Numerology;
use crate::phy::frame::header::{Header, MAX_SYMBOLS, SEQUENCE_MASK};
use crate::phy::frame::placement::symbols_for;
use crate::phy::{MAX_PAYLOAD, Packet, ProtographCode};
use crate::shaping::Efficiency;

/// A codeword of fewer payload bytes than this needs clearly more SNR than one of 1,500: at 4 bits a
/// symbol, 1 dB more for 100 bytes and 3 dB more for 30.
pub(in crate::phy) const SHORT_PAYLOAD: usize = 256;
const TINY_PAYLOAD: usize = 32;

/// A modem, a code and a numerology: all that fixes a sender's frames.
#[derive(Clone, Debug)]
pub struct Scheme {
    pub(crate) modem: Modem,
    pub(in crate::phy) codec: Arc<dyn Codec>,
    pub(crate) numerology: Numerology,
    /// Version 2 payloads of fewer bytes than this are sent at a lower efficiency.
    pub(in crate::phy) protected_below: usize,
}

impl Scheme {
    /// Version 2 frames, with the shipped model and code of that `efficiency`.
    pub fn for_efficiency(efficiency: Efficiency, numerology: Numerology) -> Self {
        Self::version_2(efficiency, Modem::for_efficiency(efficiency), numerology)
    }

    /// Version 2 frames with a shaped model of your own, at the efficiency that it was trained for.
    ///
    /// # Errors
    /// If `modem` is not a shaped model.
    pub fn shaped(modem: Modem, numerology: Numerology) -> Result<Self> {
        let remedy = "it is not a shaped model; make one with `mynah train shape --efficiency`";
        let (efficiency, _) =
            modem.shaping().ok_or_else(|| Error::setting("modem", modem.name(), remedy))?;
        Ok(Self::version_2(efficiency, modem, numerology))
    }

    /// Version 1 frames, in which any modem goes with any code.
    ///
    /// A shaped model works only behind its matcher. It gives what [`shaped`](Self::shaped) does, and
    /// `code` is then not used.
    pub fn new(modem: Modem, code: Code, numerology: Numerology) -> Self {
        if let Some((efficiency, _)) = modem.shaping() {
            return Self::version_2(efficiency, modem, numerology);
        }
        Self {
            codec: Arc::new(BlockCodec::new(&code, &modem)),
            modem,
            numerology,
            protected_below: 0,
        }
    }

    fn version_2(efficiency: Efficiency, modem: Modem, numerology: Numerology) -> Self {
        // A link asks for one for each short frame, and must not allocate for that.
        static SHIPPED: LazyLock<Vec<OnceLock<Arc<ShapedCodec>>>> =
            LazyLock::new(|| Efficiency::all().map(|_| OnceLock::new()).collect());
        let make =
            || Arc::new(ShapedCodec { efficiency, family: ProtographCode::shipped(efficiency) });
        let codec = SHIPPED[usize::from(efficiency.quarters()) - 1].get_or_init(make).clone();
        Self { modem, codec, numerology, protected_below: 0 }
    }

    /// This version 2 scheme with another code than the shipped one.
    ///
    /// # Errors
    /// If this scheme is of version 1, or `code` was designed for another efficiency.
    pub fn with_protograph(self, code: ProtographCode) -> Result<Self> {
        let refusal = |remedy: String| Error::setting("code", code.path().unwrap_or(""), remedy);
        let Some(efficiency) = self.efficiency() else {
            return Err(refusal("a protograph is for version 2 frames; give --efficiency".into()));
        };
        if code.lifted(efficiency, &self.modem, 0).is_err() {
            return Err(refusal(format!(
                "it was not designed for efficiency {efficiency}; make one with `mynah design-code --efficiency {efficiency}`"
            )));
        }
        Ok(Self { codec: Arc::new(ShapedCodec { efficiency, family: code }), ..self })
    }

    /// For a sender whose frames mostly hold `full` bytes. The odd short one, such as a file's last, would
    /// be the first to be lost. So in version 2 it gets half the efficiency, or if it is tiny a quarter.
    pub(crate) fn protecting_short_frames(self, full: usize) -> Self {
        Self { protected_below: full.min(SHORT_PAYLOAD), ..self }
    }

    /// The scheme that a `payload` of that many bytes is sent in.
    pub(in crate::phy) fn for_payload(&self, payload: usize) -> Cow<'_, Self> {
        let divisor = if payload < TINY_PAYLOAD { 4 } else { 2 };
        let lower = self
            .efficiency()
            .filter(|_| payload < self.protected_below)
            .and_then(|usual| Efficiency::from_quarters((usual.quarters() / divisor).max(1)));
        lower.map_or(Cow::Borrowed(self), |lower| {
            Cow::Owned(Self::for_efficiency(lower, self.numerology))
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

    /// The efficiency of its frames, if they are of version 2.
    pub fn efficiency(&self) -> Option<Efficiency> {
        self.codec.protograph().map(|(efficiency, _)| efficiency)
    }

    /// Samples in the burst for `payload` bytes, or an error if no frame holds it.
    pub fn burst_samples(&self, payload: usize) -> Result<usize> {
        let header = self.for_payload(payload).header_for(&Packet::new(Vec::new()), payload)?;
        Ok(header.burst_samples(self.numerology))
    }

    /// With another demapper for its modem.
    pub fn with_demapping(self, demapping: Demapping) -> Result<Self> {
        Ok(Self { modem: self.modem.with_demapping(demapping)?, ..self })
    }

    /// As results and status lines give it.
    pub(crate) fn name(&self) -> String {
        self.codec.name(&self.modem)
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
        let own = Header { yields: header.yields, ..self.header(&packet).ok()? };
        (own == *header).then(|| self.codec.information_bits(header, packet.payload))
    }

    /// The code of the frames that carry `payload` bytes.
    pub(in crate::phy) fn code_for(&self, payload: usize) -> Result<Arc<dyn PayloadCode>> {
        self.codec.clone().code_for(&self.modem, payload)
    }

    /// The one codeword of the version 2 frames that carry `payload` bytes, for work on bare symbols.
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

    /// The payload near `bytes` that fills its codewords, and their number.
    pub(crate) fn full_payload(&self, bytes: f64) -> (usize, usize) {
        let (bytes, codewords) = self.codec.fill(bytes);
        (bytes.saturating_sub(CHECK_BYTES).min(MAX_PAYLOAD), codewords)
    }

    /// The noise power in each sample that gives a burst this Es/N0 on its data subcarriers.
    pub fn noise_power(&self, back_off_db: f64, snr_db: f64) -> f64 {
        from_db(-back_off_db - snr_db) * self.numerology.processing_gain()
    }

    pub(in crate::phy) fn header(&self, packet: &Packet) -> Result<Header> {
        self.header_for(packet, packet.payload.len())
    }

    fn header_for(&self, packet: &Packet, length: usize) -> Result<Header> {
        within("payload", length, 0, MAX_PAYLOAD)?;
        let words = self.modem.constellation();
        let format = self.codec.format(&self.modem, length);
        let symbols = symbols_for(words, format.labels, self.numerology, format.header_copies);
        if symbols > MAX_SYMBOLS {
            let remedy = format!(
                "this needs {symbols} OFDM symbols and a frame holds {MAX_SYMBOLS}; send less in each"
            );
            return Err(Error::setting("payload", length, remedy));
        }
        Ok(Header {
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
        })
    }
}
