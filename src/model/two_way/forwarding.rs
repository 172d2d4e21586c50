//! What a two-way relay broadcasts, and how a terminal gets the other's bits out of that.

use num_complex::Complex32;

use super::{Member, Uplink};
use crate::base::math::limit;
use crate::model::as_points;
use crate::modem::{Constellation, Demap, Formula, Rule};

/// What a terminal sent.
#[derive(Clone, Copy)]
pub(crate) struct Own<'a> {
    /// 0 for A, 1 for B.
    pub side: usize,
    pub symbols: &'a [Complex32],
    pub bits: &'a [u8],
}

impl Own<'_> {
    /// The bits of one symbol as ±1.
    fn signs(&self, symbol: usize) -> impl Iterator<Item = f32> {
        let m = self.bits.len() / self.symbols.len();
        self.bits[symbol * m..][..m].iter().map(|&bit| 1.0 - 2.0 * f32::from(bit))
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Forwarding<'a> {
    /// Amplify and forward. A terminal cancels its own signal, and computes exact LLRs.
    Amplify(&'a Constellation),
    Learned(&'a Member),
}

impl<'a> Forwarding<'a> {
    /// What the terminals send.
    pub fn points(self) -> &'a Constellation {
        match self {
            Self::Amplify(points) => points,
            Self::Learned(member) => &member.points,
        }
    }

    /// The relay's symbols, at about unit power. Only an ideal relay is given what was `sent`.
    pub fn relay(self, heard: &[Complex32], uplinks: &[Uplink], sent: &[Own]) -> Vec<Complex32> {
        let cells = heard.iter().zip(uplinks);
        let Self::Learned(member) = self else {
            return cells.map(|(y, uplink)| y * uplink.scale).collect();
        };
        let mut rows = Vec::with_capacity(heard.len() * member.relay.widths()[0]);
        for (i, (&y, uplink)) in cells.enumerate() {
            rows.extend(uplink.relay_inputs(y));
            for own in sent {
                rows.extend([own.symbols[i].re, own.symbols[i].im].into_iter().chain(own.signs(i)));
            }
        }
        as_points(&member.relay.forward(&rows))
    }

    /// The LLRs of the other terminal's bits, from unbiased estimates of the relay's symbols.
    pub fn llrs(
        self,
        received: &[Complex32],
        noise: &[f32],
        uplinks: &[Uplink],
        own: Own,
    ) -> Vec<f32> {
        let cells = received.iter().zip(noise).zip(uplinks).zip(own.symbols);
        let Self::Learned(member) = self else {
            let cancel = |(((y, n0), uplink), x): (((&Complex32, &f32), &Uplink), &Complex32)| {
                let theirs = uplink.gains[1 - own.side];
                let power = theirs.norm_sqr().max(1e-12);
                (
                    (y - uplink.gains[own.side] * x) * theirs.conj() / power,
                    (uplink.noise + n0) / power,
                )
            };
            let (symbols, noise): (Vec<_>, Vec<_>) = cells.map(cancel).unzip();
            return Formula::new(self.points(), Rule::Exact).demap(&symbols, &noise);
        };
        let mut rows = Vec::with_capacity(received.len() * member.demodulator.widths()[0]);
        for (i, (((&y, &n0), uplink), &x)) in cells.enumerate() {
            rows.extend(uplink.terminal_inputs(own.side, (y, limit(n0, 0.0, 1e12)), x));
            rows.extend(own.signs(i));
        }
        let mut llrs = member.demodulator.forward(&rows);
        for ((llrs, &n0), uplink) in llrs.chunks_mut(member.points.bits()).zip(noise).zip(uplinks) {
            let gain = uplink.output_gain(own.side, n0);
            llrs.iter_mut().for_each(|llr| *llr *= gain);
        }
        llrs
    }
}
