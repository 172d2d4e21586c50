//! Two-way relaying on the air. Each cycle has two slots:
//!
//! ```text
//! relay:     | beacon | broadcast |                              | beacon | …
//! A:                                | header |        | payload |
//! B:                                         | header | payload |
//! ```
//!
//! A beacon announces an uplink slot some cycles ahead, and a broadcast carries one from some cycles
//! back, so that no air is left idle while the hosts compute. Times here are in samples on the
//! node's own clock.

mod beacon;
mod hub;
mod terminal;

pub(crate) use hub::Hub;
pub(crate) use terminal::{Arrival, Terminal};

use super::header::{self, Header, Kind};
use super::{Packet, Scheme};
use crate::base::error::Result;
use crate::fec::Code;
use crate::model::Modem;
use crate::model::two_way::{Forwarding, TwoWayModel};
use crate::modem::textbook;
use crate::ofdm::{Numerology, Slot};

/// The header's copies in an uplink and a broadcast, which hold down to about 2 dB.
const COPIES: usize = 2;

/// What the terminals send, and what the relay makes of it.
#[derive(Clone, Debug)]
pub(crate) enum Method {
    Amplify(Modem),
    Learned(Box<TwoWayModel>),
}

impl Method {
    pub fn id(&self) -> u32 {
        match self {
            Self::Amplify(modem) => modem.id(),
            Self::Learned(model) => model.fingerprint(),
        }
    }

    fn bits(&self) -> usize {
        match self {
            Self::Amplify(modem) => modem.bits(),
            Self::Learned(model) => model.bits(),
        }
    }

    /// A terminal that was heard alone is only amplified.
    fn forwarding(&self, member: u8, both: bool) -> Forwarding<'_> {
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
struct ExchangeConfig {
    method: Method,
    /// With a stand-in modem of the same bits. It codes the frames and sizes them.
    scheme: Scheme,
    payload: usize,
    slot: Slot,
}

impl ExchangeConfig {
    fn new(method: Method, code: Code, payload: usize, numerology: Numerology) -> Result<Self> {
        let stand_in = Modem::unnamed(method.id(), textbook::rectangular(method.bits()));
        let scheme = Scheme::new(stand_in, code, numerology);
        let symbols = scheme.header(&Packet::new(vec![0; payload]))?.symbols;
        let slot =
            Slot { numerology, header: header::symbols(numerology, COPIES), payload: symbols };
        crate::base::error::within(
            "payload's OFDM symbols",
            symbols,
            1,
            header::MAX_SYMBOLS - slot.silence(0),
        )?;
        Ok(Self { method, scheme, payload, slot })
    }

    /// The header of a side's uplink, or with the kind changed that of a broadcast.
    fn header(&self, side: usize, slot: u32) -> Header {
        Header {
            kind: Kind::UPLINK,
            yields: false,
            blind: false,
            copies: COPIES,
            sender: side as u8,
            sequence: slot & header::SEQUENCE_MASK,
            length: self.payload,
            symbols: self.slot.silence(side) + self.slot.payload,
            modem: self.scheme.modem.id(),
            code: self.scheme.code.id(),
        }
    }
}
