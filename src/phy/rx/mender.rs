//! Decides when to search a frame for troubles, and which of their remedies to keep.

use num_complex::Complex32;

use crate::base::information::capacity;
use crate::base::math::{from_db, to_db};
use crate::ofdm::{
    Burst, Lock, Mended, Numerology, OpeningFit, PilotRows, Remedies, Remedy, Trouble,
};
use crate::phy::{Captured, Header, Kind};

/// A frame is searched if it has less than this to spare over its threshold, in dB. A trouble's errors are not
/// Gaussian, and fail frames that seem to have enough. So once one has failed, the second figure holds for some frames.
const SPARE_DB: [f64; 2] = [0.3, 3.0];
const WARY_FRAMES: u32 = 256;
/// A version 1 frame is searched within these dB of Shannon's limit, as its codes and modems need 2 to 6 dB more.
const GAPS_DB: [f64; 2] = [1.5, 8.0];
/// The most remedies that one frame adds.
const MOST_ROUNDS: usize = 4;
/// The bits a symbol that a remedy must gain: to be kept, and for its trouble to be named.
const WORTH_BITS: (f64, f64) = (0.03, 0.2);
/// An echo or an image with less than this share of the noise is not what the frame lacks.
const LEAST_SHARE: f64 = 0.05;
/// Searches that find nothing: the most in a row, and after those the frames for each.
const PATIENCE: (u32, u32) = (6, 64);

/// A frame's samples on each antenna, and the time in its burst of the first.
#[derive(Clone, Copy)]
pub(super) struct Samples<'a> {
    pub antennas: [&'a [Complex32]; 2],
    pub start: i64,
    pub lock: Lock,
}

impl<'a> From<&'a Mended> for Samples<'a> {
    fn from(Mended { antennas: [first, second], start, lock }: &'a Mended) -> Self {
        Self { antennas: [first, second], start: *start, lock: *lock }
    }
}

/// Equalises one frame.
pub(super) trait Reader {
    fn numerology(&self) -> Numerology;
    /// Returns each cell's noise variance. If it `is_again`, these samples take the place of the last.
    fn read(&mut self, samples: Samples, is_again: bool) -> &[f32];
    fn pilot_rows(&self) -> Option<PilotRows>;
}

pub(super) struct Mender {
    opening: Option<Box<OpeningFit>>,
    /// The frames that must pass to pay for fruitless searches. A relay's copies have their own, and so do a burst's
    /// later frames, which show only slips.
    debts: [[u32; 2]; 2],
    /// The frames for which it stays wary.
    wary: u32,
}

impl Default for Mender {
    /// Nothing is known of the air yet, so it is wary of the first frames.
    fn default() -> Self {
        Self { opening: None, debts: [[0; 2]; 2], wary: 4 }
    }
}

/// The capacity in bits a symbol that a frame has with each figure to spare, if it can be mended at all.
fn needed_bits(Captured { header, .. }: &Captured, numerology: Numerology) -> Option<[f64; 2]> {
    let of_version_1 = || {
        let bits = (8 * header.length) as f64 / header.cells(numerology).max(1) as f64;
        GAPS_DB.map(|db| to_db(bits.exp2() - 1.0) + db)
    };
    let snrs_db = header
        .efficiency()
        .map_or_else(of_version_1, |own| SPARE_DB.map(|db| own.threshold_db() + db));
    let is_fit = !header.kind.is_bare() && !header.blind && !header.long_preamble;
    is_fit.then(|| snrs_db.map(|db| (1.0 + from_db(db)).log2()))
}

/// For a frame with this `header` and a capacity of so many `bits`.
fn is_worth_trying(trouble: Trouble, header: &Header, bits: f64) -> bool {
    match trouble {
        // A link fits its prefix to the echoes that it sees, which costs less than any filter.
        Trouble::Echo { .. } if header.kind == Kind::LINK && header.lean.is_some() => false,
        Trouble::Echo { power, .. } | Trouble::Image { power } => {
            f64::from(power) * (bits.exp2() - 1.0) > LEAST_SHARE
        }
        Trouble::Settling { .. } | Trouble::Slip { .. } => true,
    }
}

impl Mender {
    /// Call it when a frame has failed its check.
    pub fn grow_wary(&mut self) {
        self.wary = WARY_FRAMES;
    }

    /// Has the `reader` read a frame with the `remedies` of its burst, and with any more that help. Returns the worst
    /// trouble that it has found, and whether the frame then has enough to spare.
    pub fn read(
        &mut self,
        frame: &Captured,
        remedies: &mut Remedies,
        reader: &mut impl Reader,
    ) -> Option<(Trouble, bool)> {
        let antennas = [&frame.samples[..], &frame.second];
        let plain = Samples { antennas, start: frame.earlier as i64, lock: frame.lock };
        let mended = remedies
            .follow(frame.origin(), frame.earlier)
            .then(|| remedies.apply(antennas, frame.earlier, frame.lock));
        let [least, ample] = needed_bits(frame, reader.numerology()).unwrap_or_default();
        let bits = capacity(reader.read(mended.as_ref().map_or(plain, Samples::from), false));

        self.debts.as_flattened_mut().iter_mut().for_each(|debt| *debt = debt.saturating_sub(1));
        let (copy, part) = (usize::from(frame.is_relayed), usize::from(frame.earlier > 0));
        let mut trouble = None;
        self.wary = self.wary.saturating_sub(1);
        // Half of the searches are kept for frames that surely need one.
        let searches = if bits < least {
            PATIENCE.0
        } else if bits < ample && self.wary > 0 {
            PATIENCE.0 / 2
        } else {
            0
        };
        if self.debts[copy][part] < searches * PATIENCE.1 {
            let mended =
                mended.unwrap_or_else(|| remedies.apply(antennas, frame.earlier, frame.lock));
            let (most, blamed) = self.search(frame, (mended, [bits, ample]), remedies, reader);
            self.debts[copy][part] =
                if most > bits { 0 } else { self.debts[copy][part] + PATIENCE.1 };
            self.wary = if most > bits { WARY_FRAMES } else { self.wary };
            trouble = blamed.map(|trouble| (trouble, most > ample));
        }
        if !frame.is_last {
            remedies.carry(antennas, frame.earlier);
        }
        trouble
    }

    /// Raises the capacity of the `mended` samples from some bits towards those that are needed. Returns the most that
    /// it has reached, which the `reader` is left with, and the worst trouble.
    fn search(
        &mut self,
        frame: &Captured,
        (mut mended, [mut bits, needed]): (Mended, [f64; 2]),
        remedies: &mut Remedies,
        reader: &mut impl Reader,
    ) -> (f64, Option<Trouble>) {
        let mut worst = (WORTH_BITS.1, None);
        // A wrong remedy would spoil the rest of a version 3 burst, so a step in timing or phase must be beyond doubt.
        let worth = |trouble| match trouble {
            Trouble::Slip { .. } | Trouble::Settling { .. } if !frame.is_last => WORTH_BITS.1,
            _ => WORTH_BITS.0,
        };
        for _ in 0..MOST_ROUNDS {
            let mut best: Option<(f64, Remedy, Mended)> = None;
            let mut is_read = true;
            let candidates = self.candidates(frame, &mended, reader).into_iter();
            for remedy in candidates.filter(|own| is_worth_trying(own.trouble, &frame.header, bits))
            {
                let mut tried = mended.clone();
                remedy.apply(&mut tried);
                let own = capacity(reader.read((&tried).into(), true));
                if own - bits > worst.0 {
                    worst = (own - bits, Some(remedy.trouble));
                }
                is_read = own
                    > best.as_ref().map_or(0.0, |best| best.0).max(bits + worth(remedy.trouble));
                best = if is_read { Some((own, remedy, tried)) } else { best };
                if own > needed {
                    break;
                }
            }
            let has_gained = best.is_some();
            if let Some((own, remedy, tried)) = best {
                (bits, mended) = (own, tried);
                remedies.keep(remedy);
            }
            if !is_read {
                reader.read((&mended).into(), true);
            }
            if !has_gained || bits > needed {
                break;
            }
        }
        (bits, worst.1)
    }

    /// For the `mended` samples, which the `reader` has just read.
    fn candidates(
        &mut self,
        frame: &Captured,
        mended: &Mended,
        reader: &impl Reader,
    ) -> Vec<Remedy> {
        let (numerology, header, Samples { antennas, lock, .. }) =
            (reader.numerology(), &frame.header, mended.into());
        let lean = header
            .lean
            .map(|lean| (lock.origin + header.payload_start(numerology), lean.numerology));
        let first_row = lean.map_or(lock.origin, |(start, _)| start);
        let mut found =
            Vec::from_iter(reader.pilot_rows().and_then(|rows| rows.slip(first_row as i64)));
        // A second antenna's delays would pass for echoes.
        if frame.earlier == 0 && !header.is_paired() {
            let cells = header.to_cells(numerology);
            let burst = Burst {
                numerology,
                antennas,
                lock,
                header: &cells,
                is_marked: frame.is_relayed,
                lean,
            };
            found.extend(burst.settling());
            found.extend(
                self.opening
                    .get_or_insert_with(|| Box::new(OpeningFit::new(numerology)))
                    .remedies(&burst),
            );
        }
        found
    }
}
