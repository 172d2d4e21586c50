//! The schemes in a comparison, each with its receiver.

use std::sync::Arc;

use crate::base::error::{Error, Result};
use crate::fec::Code;
use crate::model::{Demapping, Modem};
use crate::modem::textbook;
use crate::phy::{CHECK_BYTES, Efficiency, Reception, Scheme};
use crate::waveform::Waveform;

/// Bytes in each frame.
pub(super) const PAYLOAD: usize = 1450;
/// A burst of two streams has this many frames, so that the one that is scored has others on both sides, and its place.
pub(super) const STAGGERED: (u32, u32) = (4, 2);
/// The iterations in the experiments of Cammerer et al. (2020), section V.
const PAPER_ITERATIONS: usize = 80;
/// Efficiencies that differ by less than this share count as the same.
const SAME_EFFICIENCY: f64 = 0.01;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Learned,
    Baseline,
    /// The best standard scheme of the same efficiency.
    Standard,
    /// The baseline with iterative demapping, where it has none itself.
    IterativeBaseline,
}

impl Side {
    /// As JSON gives it.
    pub fn key(self) -> &'static str {
        ["learned", "baseline", "standard", "iterative"][self as usize]
    }
}

#[derive(Clone)]
pub(crate) struct Contender {
    pub side: Side,
    pub scheme: Scheme,
    pub reception: Reception,
    /// In a comparison of waveforms, its own.
    pub waveform: Option<Arc<Waveform>>,
}

impl Contender {
    /// All but the learned scheme get exact LLRs.
    fn new(side: Side, scheme: Scheme, reception: &Reception) -> Result<Self> {
        let demapping = if side == Side::Learned { reception.demapping } else { Demapping::Exact };
        // Each frame has a power of its own, and so a burst of its own.
        let samples = if scheme.streams() == 2 { usize::MAX } else { 0 };
        let scheme = scheme.with_demapping(demapping)?.in_bursts(None, samples);
        let reception = Reception { modems: Vec::new(), demapping, ..reception.clone() };
        Ok(Self { side, reception: reception.knowing(&scheme), scheme, waveform: None })
    }

    /// The `learned` scheme, its baseline, and the best standard scheme if that is another. All have the
    /// same decoder. The baseline's `modem` and `code` are the usual ones unless they are given.
    pub fn against(
        learned: Scheme,
        (modem, code): (Option<Modem>, Option<Code>),
        reception: &Reception,
    ) -> Result<Vec<Self>> {
        let baseline = baseline(&learned, modem, code)?;
        let standard = best_standard(&learned)
            .filter(|best| best.name() != baseline.name() && learned.streams() == 1);
        [(Side::Learned, learned), (Side::Baseline, baseline)]
            .into_iter()
            .chain(standard.map(|scheme| (Side::Standard, scheme)))
            .map(|(side, scheme)| Self::new(side, scheme, reception))
            .collect()
    }

    /// The `scheme` with the first of two `waveforms`, against a `baseline` with the second.
    pub fn of_waveforms(
        [scheme, baseline]: [Scheme; 2],
        waveforms: [Waveform; 2],
        reception: &Reception,
    ) -> Result<Vec<Self>> {
        let contender = |(scheme, side, waveform)| {
            Ok(Self {
                side,
                waveform: Some(Arc::new(waveform)),
                ..Self::new(Side::Learned, scheme, reception)?
            })
        };
        let [own, plain] = waveforms;
        [(scheme, Side::Learned, own), (baseline, Side::Baseline, plain)]
            .into_iter()
            .map(contender)
            .collect()
    }

    /// Those of Cammerer's Fig. 14. The baseline is there with and without iterative demapping, and
    /// the others have it.
    pub fn of_paper(learned: Scheme) -> Result<Vec<Self>> {
        let reception = Reception {
            numerology: learned.numerology,
            iterations: PAPER_ITERATIONS,
            iterative: true,
            ..Reception::default()
        };
        let mut all = Self::against(learned, (None, None), &reception)?;
        all.push(Self { side: Side::IterativeBaseline, ..all[1].clone() });
        all[1].reception.iterative = false;
        Ok(all)
    }

    pub(super) fn with_code(&self, code: Code) -> Result<Self> {
        let Scheme { modem, numerology, .. } = &self.scheme;
        Self::new(self.side, Scheme::new(modem.clone(), code, *numerology), &self.reception)
    }

    /// How much further than a `plain` one it is turned down at each power, in dB. That lays their waterfalls side by side.
    pub fn handicap_db(&self, plain: &Self) -> f64 {
        let both = self.waveform.as_ref().zip(plain.waveform.as_ref());
        both.map_or(0.0, |(own, plain)| (plain.back_off_db() - own.back_off_db()).round().max(0.0))
    }

    /// What it is, as tables and plots give it.
    pub fn label(&self) -> &'static str {
        let modem = &self.scheme.modem;
        match self.side {
            side if self.waveform.is_some() => side.key(),
            Side::Learned if modem.is_shipped() => "shipped",
            Side::Learned if modem.learned().is_none() => "given",
            side => side.key(),
        }
    }

    pub fn has_efficiency_of(&self, other: &Self) -> bool {
        is_same(self.scheme.bits_per_cell(), other.scheme.bits_per_cell())
    }

    pub fn name(&self) -> String {
        let drive = self.waveform.as_ref().map_or(String::new(), |waveform| {
            let kind = if self.side == Side::Learned { "predistorted" } else { "plain" };
            format!(", {kind} at a back-off of {:.1} dB", waveform.back_off_db())
        });
        self.scheme.name() + if self.reception.iterative { " and --idd" } else { "" } + &drive
    }
}

fn is_same(a: f64, b: f64) -> bool {
    (a / b - 1.0).abs() < SAME_EFFICIENCY
}

/// In version 1 it usually has the `learned` scheme's code. From version 2 on it has the same efficiency. For two streams
/// it is one that carries as much as both.
fn baseline(learned: &Scheme, modem: Option<Modem>, code: Option<Code>) -> Result<Scheme> {
    if let Some(symbols) = learned.lean_numerology().filter(|_| learned.streams() == 2) {
        if modem.is_some() || code.is_some() {
            let problem = "the baseline of two streams is one stream; leave out --baseline and --baseline-code";
            return Err(Error::Usage(problem.into()));
        }
        let most = Efficiency::all_lean().map(Efficiency::bits).fold(0.0, f64::max);
        let step = Efficiency::lean(learned.bits_per_cell().min(most))?;
        return Scheme::for_efficiency(step, learned.numerology).lean(symbols);
    }
    if let Some(modem) = modem.as_ref().filter(|modem| modem.shaping().is_some()) {
        let remedy = if code.is_some() {
            "a shaped model brings its own code; leave out --baseline-code"
        } else if modem.shaping().map(|(efficiency, _)| efficiency) != learned.efficiency() {
            "a shaped model is a fair baseline only at its own --efficiency"
        } else {
            let scheme = Scheme::shaped(modem.clone(), learned.numerology)?;
            return learned.lean_numerology().map_or(Ok(scheme.clone()), |own| scheme.lean(own));
        };
        return Err(Error::setting("baseline", modem.name(), remedy));
    }
    let code = match code.or(learned.code().cloned()) {
        Some(code) => code,
        None => {
            let efficiency = learned.bits_per_symbol();
            let modem = modem.unwrap_or_else(|| best_qam(efficiency));
            let remedy = format!(
                "no 5G NR code gives it efficiency {efficiency}; give a larger QAM, or a shaped model"
            );
            let refusal = Error::setting("baseline", modem.name(), remedy);
            return with_nr_code(learned, modem).ok_or(refusal);
        }
    };
    let bits = learned.bits_per_symbol() / code.rate();
    let mut textbook = textbook::NAMES.into_iter().filter_map(Modem::built_in);
    let modem = modem.or_else(|| textbook.find(|modem| is_same(modem.efficiency(), bits)));
    let modem = modem.ok_or_else(|| {
        Error::Usage(format!("no textbook modem has {bits:.2} bits a symbol; give --baseline"))
    })?;
    Ok(Scheme::new(modem, code, learned.numerology))
}

/// The QAM that needs the least SNR on AWGN for that many information bits a symbol.
fn best_qam(efficiency: f64) -> Modem {
    let name = match efficiency {
        ..=1.5 => "qpsk",
        ..=3.25 => "qam16",
        ..=5.25 => "qam64",
        _ => "qam256",
    };
    Modem::built_in(name).expect("the modem is built in")
}

/// `None` if the `learned` scheme has no LDPC code, and so no decoder that 5G NR could share.
pub(super) fn best_standard(learned: &Scheme) -> Option<Scheme> {
    with_nr_code(learned, best_qam(learned.bits_per_symbol()))
}

/// `modem` with the 5G NR code for the `learned` scheme's efficiency. In version 1 its codewords are as
/// long. From version 2 on it sends a comparison's frame as one transport block in as many symbols.
fn with_nr_code(learned: &Scheme, modem: Modem) -> Option<Scheme> {
    let (k, n) = match learned.code() {
        Some(code) => {
            let n = code.require_ldpc("5G NR").ok().map(|()| code.coded_bits())?;
            ((n as f64 * learned.bits_per_symbol() / modem.efficiency()).round() as usize, n)
        }
        None => {
            let bytes = PAYLOAD + CHECK_BYTES;
            (8 * bytes, learned.efficiency()?.symbols(bytes) / modem.length() * modem.bits())
        }
    };
    let scheme = Scheme::new(modem, Code::nr(k, n)?, learned.numerology);
    scheme.burst_samples(PAYLOAD).is_ok().then_some(scheme)
}
