//! What the relay and both terminals of an exchange agree on.

use crate::base::error::{Result, within};
use crate::fec::Code;
use crate::model::Modem;
use crate::model::two_way::{Forwarding, TwoWayModel};
use crate::modem::textbook;
use crate::ofdm::{Numerology, Slot};
use crate::phy::frame::header::{self, Header, Kind};
use crate::phy::{Packet, Scheme};

/// The header's copies in an uplink and a broadcast, which hold down to about 2 dB.
const COPIES: usize = 2;

/// What the terminals send, and what the relay makes of it.
#[derive(Clone, Debug)]
pub(crate) enum RelayMode {
    Amplify(Modem),
    Learned(Box<TwoWayModel>),
}

impl RelayMode {
    pub fn id(&self) -> u32 {
        match self {
            Self::Amplify(modem) => modem.id(),
            Self::Learned(model) => model.fingerprint(),
        }
    }

    pub(super) fn bits(&self) -> usize {
        match self {
            Self::Amplify(modem) => modem.bits(),
            Self::Learned(model) => model.bits(),
        }
    }

    /// A terminal that was heard alone is only amplified.
    pub(super) fn forwarding(&self, member: u8, both: bool) -> Forwarding<'_> {
        match self {
            Self::Amplify(modem) => Forwarding::Amplify(modem.constellation()),
            Self::Learned(model) => {
                let member = &model.members[usize::from(member).min(model.members.len() - 1)];
                if both { Forwarding::Learned(member) } else { Forwarding::Amplify(&member.points) }
            }
        }
    }
}

/// What all three nodes agree on.
pub(super) struct ExchangeConfig {
    pub mode: RelayMode,
    /// With a stand-in modem of the same bits. It codes the frames and sizes them.
    pub scheme: Scheme,
    pub code: Code,
    pub payload: usize,
    pub slot: Slot,
}

impl ExchangeConfig {
    pub(super) fn new(
        mode: RelayMode,
        code: Code,
        payload: usize,
        numerology: Numerology,
    ) -> Result<Self> {
        let stand_in = Modem::unnamed(mode.id(), textbook::rectangular(mode.bits()));
        let scheme = Scheme::new(stand_in, code, numerology);
        let code = scheme.block_code("a two-way relay")?.clone();
        let symbols = scheme.header(&Packet::new(vec![0; payload]))?.symbols;
        let slot =
            Slot { numerology, header: header::symbols(numerology, COPIES), payload: symbols };
        within("payload's OFDM symbols", symbols, 1, header::MAX_SYMBOLS - slot.silence(0))?;
        Ok(Self { mode, scheme, code, payload, slot })
    }

    /// The header of a side's uplink, or with the kind changed that of a broadcast.
    pub(super) fn header(&self, side: usize, slot: u32) -> Header {
        Header {
            version: 1,
            kind: Kind::UPLINK,
            copies: COPIES,
            sender: side as u8,
            sequence: slot & header::SEQUENCE_MASK,
            length: self.payload,
            symbols: self.slot.silence(side) + self.slot.payload,
            modem: self.scheme.modem.id(),
            code: self.code.id(),
            ..Header::default()
        }
    }
}
