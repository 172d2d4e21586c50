//! A two-way model and its file. It has one member for each channel and SNR.

use std::path::Path;

use sha2::{Digest, Sha256};

use super::inputs::{RELAY_INPUTS, TERMINAL_INPUTS};
use crate::base::error::Result;
use crate::base::math::as_floats;
use crate::model::container::{self, FormatError, Metadata, Reader, Writer, listed};
use crate::model::fingerprint::fingerprint_of;
use crate::model::{Activation, Mlp, Origin, as_points, catalog, table};
use crate::modem::Constellation;

pub(crate) const ARCHITECTURE: &str = "two-way";
pub(crate) const MAX_MEMBERS: usize = 64;

/// What the relay and the demodulators are told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Knowledge {
    /// Both channels.
    Channel,
    None,
    /// The channels, and at the relay what both terminals sent. It is a bound, and no radio has it.
    Ideal,
}

impl Knowledge {
    const ALL: [Self; 3] = [Self::Channel, Self::None, Self::Ideal];
    const NAMES: [&str; 3] = ["channel", "none", "ideal"];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize]
    }

    /// An ideal relay also takes each terminal's symbol and bits.
    pub fn relay_inputs(self, bits: usize) -> usize {
        RELAY_INPUTS + if self == Self::Ideal { 2 * (2 + bits) } else { 0 }
    }
}

/// The three networks of Fig. 2, for one channel and SNR. The modulator is its table of points.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Member {
    pub fading: bool,
    pub snr_db: f64,
    pub points: Constellation,
    pub relay: Mlp,
    pub demodulator: Mlp,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TwoWayModel {
    pub origin: Origin,
    pub knowledge: Knowledge,
    /// At least one, all with the same bits.
    pub members: Vec<Member>,
}

impl TwoWayModel {
    /// A shipped model or a file. `None` if `name` is no two-way model.
    pub fn open(name: &str) -> Result<Option<Self>> {
        match catalog::two_way_file(name) {
            Some(bytes) => Ok(Self::from_bytes(bytes).ok().flatten()),
            None if catalog::modem_names().any(|known| known.eq_ignore_ascii_case(name)) => {
                Ok(None)
            }
            None if Path::new(name).is_file() && !table::is_table(Path::new(name)) => {
                container::load(Path::new(name), Self::from_bytes)
            }
            None => Ok(None),
        }
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Option<Self>, FormatError> {
        let file = Reader::open(bytes)?;
        if file.text("architecture") != Some(ARCHITECTURE) {
            return Ok(None);
        }
        let knowledge = Knowledge::ALL[file.one_of("knowledge", &Knowledge::NAMES)?];
        let snrs = file.list::<f64>("member_snr_db", MAX_MEMBERS)?;
        let fading = file.list("member_fading", MAX_MEMBERS)?;
        let member = |(i, (&snr_db, &fading)): (usize, (&f64, &bool))| {
            let name = format!("{i}.points");
            let (_, values) = file.tensor(&name, |shape| matches!(shape, [_, 2]))?;
            let points = Constellation::new(as_points(&values)).ok_or(FormatError::Tensor(name))?;
            let network = |name, inputs, outputs| {
                file.network(&format!("{i}.{name}"), Activation::Relu, inputs, |n| n == outputs)
            };
            let bits = points.bits();
            let relay = network("relay", knowledge.relay_inputs(bits), 2)?;
            let demodulator = network("demodulator", TERMINAL_INPUTS + bits, bits)?;
            Ok(Member { fading, snr_db, points, relay, demodulator })
        };
        let members: Vec<Member> =
            snrs.iter().zip(&fading).enumerate().map(member).collect::<Result<_, FormatError>>()?;
        let alike = |member: &Member| {
            member.points.bits() == members[0].points.bits() && member.snr_db.abs() <= 100.0
        };
        if snrs.len() != fading.len() || !members.iter().all(alike) {
            return Err(FormatError::Metadata("member_snr_db"));
        }
        Ok(Some(Self { origin: file.origin()?, knowledge, members }))
    }

    pub fn metadata(&self) -> Metadata {
        let mut metadata = container::metadata(ARCHITECTURE, &self.origin);
        metadata.extend([
            ("knowledge", self.knowledge.name().to_owned()),
            ("member_snr_db", listed(self.members.iter().map(|member| member.snr_db))),
            ("member_fading", listed(self.members.iter().map(|member| member.fading))),
        ]);
        metadata
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.tensors(Writer::new(self.metadata()))
    }

    fn tensors(&self, mut file: Writer) -> Vec<u8> {
        for (i, Member { points, relay, demodulator, .. }) in self.members.iter().enumerate() {
            file.tensor(
                format!("{i}.points"),
                &[1 << points.bits(), 2],
                as_floats(points.points()),
            );
            file.network(&format!("{i}.relay"), relay);
            file.network(&format!("{i}.demodulator"), demodulator);
        }
        file.finish()
    }

    /// What the relay's beacon calls it: a hash of each member's points and relay network.
    pub fn fingerprint(&self) -> u32 {
        let mut hash = Sha256::new();
        for Member { points, relay, .. } in &self.members {
            let weights =
                relay.layers.iter().flat_map(|layer| layer.weight.iter().chain(&layer.bias));
            as_floats(points.points())
                .iter()
                .chain(weights)
                .for_each(|x| hash.update(x.to_le_bytes()));
        }
        fingerprint_of(hash)
    }

    pub fn bits(&self) -> usize {
        self.members[0].points.bits()
    }

    /// The index of the member nearest to an SNR, among those for that channel if there are any.
    /// A tie goes to the higher.
    pub fn choose(&self, fading: bool, snr_db: f64) -> usize {
        let misfit = |i: &usize| {
            let member = &self.members[*i];
            (member.snr_db - snr_db - 1e-3).abs() + if member.fading == fading { 0.0 } else { 1e3 }
        };
        (0..self.members.len()).min_by(|a, b| misfit(a).total_cmp(&misfit(b))).unwrap_or(0)
    }
}
