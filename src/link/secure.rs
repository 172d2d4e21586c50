//! Authenticates and encrypts a connection's frames with a shared secret. docs/formats.md gives the layout.
//!
//! Keys come from the Noise protocol's NNpsk0 pattern (Perrin, 2018). Either end may start it, and its two messages ride
//! beside the frames. A hello may be a replay, so the key that answers it counts for nothing until a frame has come under
//! it. Each frame has a nonce of its own, and is taken once.

use std::collections::VecDeque;

use hmac::{Hmac, Mac};
use sha2::{Digest, Sha256};
use snow::{Builder, HandshakeState, StatelessTransportState};

use crate::base::error::{Error, Result};
use crate::base::pool::{self, Pooled};
use crate::base::wire::{Fields, put};

const PATTERN: &str = "Noise_NNpsk0_25519_ChaChaPoly_SHA256";
const LEAST_SECRET_BYTES: usize = 12;

/// The kinds of record. They go on from the versions of a plain link frame, whose first byte they stand in place of.
const HELLO: u8 = 3;
const ANSWER: u8 = 4;
const ENCRYPTED: u8 = 5;
const AUTHENTICATED: u8 = 6;
/// A record's kind and length, an ephemeral key with a tag, a nonce, and a tag.
const HEAD_BYTES: usize = 3;
const GREETING_BYTES: usize = 48;
const NONCE_BYTES: usize = 5;
const TAG_BYTES: usize = 16;

/// The most keys that have proved themselves, and the most that have not.
const MOST_KEYS: usize = 4;
/// An end with no peer says hello again after this many frames without an answer.
const PATIENCE: u32 = 3;
/// How far behind the latest a nonce may lie: more than the frames in flight, with their repeats.
const WINDOW: u64 = 4096;

type Greeting = [u8; GREETING_BYTES];

/// What both ends of a link or an exchange share.
#[derive(Clone)]
pub struct Secret {
    key: [u8; 32],
    encrypts: bool,
}

impl std::fmt::Debug for Secret {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_struct("Secret").field("encrypts", &self.encrypts).finish_non_exhaustive()
    }
}

impl Secret {
    /// One that authenticates and encrypts. A recording lets anyone try guesses at it, so `bytes` should be random.
    ///
    /// # Errors
    /// If there are fewer than 12.
    pub fn new(bytes: &[u8]) -> Result<Self> {
        if bytes.len() < LEAST_SECRET_BYTES {
            return Err(Error::Usage(format!(
                "a secret needs at least {LEAST_SECRET_BYTES} characters; make one with `head -c 32 /dev/urandom | base64`"
            )));
        }
        Ok(Self {
            key: Sha256::new_with_prefix(b"mynah link secret")
                .chain_update(bytes)
                .finalize()
                .into(),
            encrypts: true,
        })
    }

    /// The frames are then authenticated, but anyone can read them, as amateur licences require.
    #[must_use]
    pub fn without_encryption(self) -> Self {
        Self { encrypts: false, ..self }
    }

    /// The kind of its frames' records. It is the handshake's prologue too, so that both ends must agree on it.
    fn kind(&self) -> &'static [u8; 1] {
        if self.encrypts { &[ENCRYPTED] } else { &[AUTHENTICATED] }
    }

    fn builder(&self) -> Option<Builder<'_>> {
        Builder::new(PATTERN.parse().ok()?).prologue(self.kind()).ok()?.psk(0, &self.key).ok()
    }
}

/// The nonces that have been taken.
struct Window {
    next: u64,
    seen: [u64; WINDOW as usize / 64],
}

impl Window {
    fn bit(nonce: u64) -> (usize, u64) {
        ((nonce % WINDOW / 64) as usize, 1 << (nonce % 64))
    }

    fn is_fresh(&self, nonce: u64) -> bool {
        let (word, bit) = Self::bit(nonce);
        nonce >= self.next || self.next - nonce <= WINDOW && self.seen[word] & bit == 0
    }

    fn take(&mut self, nonce: u64) {
        for (word, bit) in (self.next..nonce).take(WINDOW as usize).map(Self::bit) {
            self.seen[word] &= !bit;
        }
        let (word, bit) = Self::bit(nonce);
        self.seen[word] |= bit;
        self.next = self.next.max(nonce + 1);
    }
}

enum Cipher {
    Encrypting(StatelessTransportState),
    /// For sending and for receiving. Noise has no messages in clear, so its two keys go to HMAC-SHA256 instead.
    Authenticating(Box<[Hmac<Sha256>; 2]>),
}

struct Key {
    cipher: Cipher,
    /// The frames that have been sent under it: in all, and since one came.
    sent: u64,
    unheard: u32,
    window: Window,
}

impl Key {
    fn new(mut handshake: HandshakeState, encrypts: bool) -> Option<Self> {
        let cipher = if encrypts {
            Cipher::Encrypting(handshake.into_stateless_transport_mode().ok()?)
        } else {
            let (first, second) = handshake.dangerously_get_raw_split();
            let keys = if handshake.is_initiator() { [first, second] } else { [second, first] };
            let [sending, receiving] = keys.map(|key| Hmac::new_from_slice(&key).ok());
            Cipher::Authenticating(Box::new([sending?, receiving?]))
        };
        Some(Self { cipher, sent: 0, unheard: 0, window: Window { next: 0, seen: [0; _] } })
    }

    /// Appends the body of a `frame`'s record to `out`.
    fn seal(&mut self, frame: &[u8], out: &mut Vec<u8>) -> Option<()> {
        let (nonce, start) =
            (Some(self.sent).filter(|sent| sent >> (8 * NONCE_BYTES) == 0)?, out.len());
        (self.sent, self.unheard) = (nonce + 1, self.unheard.saturating_add(1));
        put(out, nonce, NONCE_BYTES);
        match &self.cipher {
            Cipher::Encrypting(cipher) => {
                out.resize(out.len() + frame.len() + TAG_BYTES, 0);
                cipher.write_message(nonce, frame, &mut out[start + NONCE_BYTES..]).ok()?;
            }
            Cipher::Authenticating(macs) => {
                out.extend_from_slice(frame);
                let tag = macs[0].clone().chain_update(&out[start..]).finalize().into_bytes();
                out.extend_from_slice(&tag[..TAG_BYTES]);
            }
        }
        Some(())
    }

    /// The frame in a record's `body`, if that is under this key, unchanged and new.
    fn open(&mut self, body: &[u8]) -> Option<Pooled<u8>> {
        let (signed, tag) = body.split_last_chunk::<TAG_BYTES>()?;
        let nonce =
            Fields(signed).number(NONCE_BYTES).filter(|&nonce| self.window.is_fresh(nonce))?;
        let mut frame = Pooled::concat(&[&signed[NONCE_BYTES..]]);
        match &self.cipher {
            Cipher::Encrypting(cipher) => {
                cipher.read_message(nonce, &body[NONCE_BYTES..], &mut frame).ok()?;
            }
            Cipher::Authenticating(macs) => {
                macs[1].clone().chain_update(signed).verify_truncated_left(tag).ok()?
            }
        }
        self.window.take(nonce);
        self.unheard = 0;
        Some(frame)
    }
}

/// A hello that has been answered.
struct Answered {
    hello: Greeting,
    answer: Greeting,
    key: Key,
}

/// What a payload turned out to hold.
#[derive(Default)]
pub(super) struct Opened {
    pub frame: Option<Pooled<u8>>,
    /// The handshake has something new to say.
    pub needs_turn: bool,
    /// It has a hello that the secret does not open.
    pub is_foreign: bool,
}

pub(super) struct Secure {
    secret: Secret,
    /// The handshake that this end has begun.
    offer: Option<(HandshakeState, Greeting)>,
    answered: VecDeque<Answered>,
    /// What the next frame takes along.
    answer: Option<Greeting>,
    /// Those that the other end is known to have. Frames are sent under the first.
    keys: VecDeque<Key>,
    /// The place among those of the one that opened the last frame.
    last: usize,
}

/// Whether a link frame's `payload` is from an end that has a secret.
pub(super) fn is_secured(payload: &[u8]) -> bool {
    payload.first().is_some_and(|kind| (HELLO..=AUTHENTICATED).contains(kind))
}

impl Secure {
    pub fn new(secret: Secret) -> Self {
        Self {
            secret,
            offer: None,
            answered: VecDeque::new(),
            answer: None,
            keys: VecDeque::new(),
            last: 0,
        }
    }

    fn says_hello(&self, has_peer: bool) -> bool {
        self.keys.front().is_none_or(|key| !has_peer && key.unheard >= PATIENCE)
    }

    /// The bytes that the next payload needs besides its frame.
    pub fn overhead(&self, has_peer: bool) -> usize {
        let greetings = usize::from(self.says_hello(has_peer)) + usize::from(self.answer.is_some());
        greetings * (HEAD_BYTES + GREETING_BYTES) + HEAD_BYTES + NONCE_BYTES + TAG_BYTES
    }

    fn hello(&mut self) -> Option<Greeting> {
        if self.offer.is_none() {
            let (mut handshake, mut hello) =
                (self.secret.builder()?.build_initiator().ok()?, [0; GREETING_BYTES]);
            handshake.write_message(&[], &mut hello).ok()?;
            self.offer = Some((handshake, hello));
        }
        self.offer.as_ref().map(|(_, hello)| *hello)
    }

    /// The payload for a `frame`. While there is no key, that is left out.
    pub fn seal(&mut self, frame: &[u8], has_peer: bool) -> Vec<u8> {
        let mut out = pool::take(frame.len() + self.overhead(has_peer));
        let hello = self.says_hello(has_peer).then(|| self.hello()).flatten();
        for (kind, greeting) in [(ANSWER, self.answer.take()), (HELLO, hello)] {
            if let Some(greeting) = greeting {
                out.extend([kind, 0, GREETING_BYTES as u8].into_iter().chain(greeting));
            }
        }
        let start = out.len();
        out.extend(self.secret.kind());
        put(&mut out, (NONCE_BYTES + frame.len() + TAG_BYTES) as u16, 2);
        if self.keys.front_mut().and_then(|key| key.seal(frame, &mut out)).is_none() {
            out.truncate(start);
        }
        out
    }

    /// Takes a payload, which zeros may follow.
    pub fn open(&mut self, payload: &[u8], has_peer: bool) -> Opened {
        let (mut fields, mut opened) = (Fields(payload), Opened::default());
        // A sender has one record of each kind at most, and each costs a receiver some arithmetic.
        for _ in 0..3 {
            let Some(kind) = fields.number(1).map(|kind| kind as u8) else { break };
            let Some(body) = fields.number(2).and_then(|length| fields.bytes(length as usize))
            else {
                break;
            };
            match (kind, Greeting::try_from(body)) {
                (HELLO, Ok(hello)) if self.offer.as_ref().is_none_or(|(_, own)| *own != hello) => {
                    let answer = self.answer_to(hello);
                    (opened.needs_turn, opened.is_foreign) =
                        (opened.needs_turn || answer.is_some(), answer.is_none());
                    self.answer = answer.or(self.answer);
                }
                (ANSWER, Ok(answer)) => {
                    opened.needs_turn |= self.complete(&answer, has_peer).is_some()
                }
                _ if [kind] == *self.secret.kind() => {
                    opened.frame = self.open_frame(body, has_peer)
                }
                _ => {}
            }
        }
        opened
    }

    fn answer_to(&mut self, hello: Greeting) -> Option<Greeting> {
        if let Some(known) = self.answered.iter().find(|known| known.hello == hello) {
            return Some(known.answer);
        }
        let (mut handshake, mut answer) =
            (self.secret.builder()?.build_responder().ok()?, [0; GREETING_BYTES]);
        handshake.read_message(&hello, &mut []).ok()?;
        handshake.write_message(&[], &mut answer).ok()?;
        self.answered.truncate(MOST_KEYS - 1);
        self.answered.push_front(Answered {
            hello,
            answer,
            key: Key::new(handshake, self.secret.encrypts)?,
        });
        Some(answer)
    }

    fn complete(&mut self, answer: &Greeting, has_peer: bool) -> Option<()> {
        self.offer.as_mut()?.0.read_message(answer, &mut []).ok()?;
        let key = Key::new(self.offer.take()?.0, self.secret.encrypts)?;
        self.keep(key, has_peer);
        Some(())
    }

    /// A peer's key keeps its place.
    fn keep(&mut self, key: Key, has_peer: bool) {
        self.keys.truncate(MOST_KEYS - 1);
        self.last = self.keys.len().min(has_peer.into());
        self.keys.insert(self.last, key);
    }

    fn open_frame(&mut self, body: &[u8], has_peer: bool) -> Option<Pooled<u8>> {
        let of_known = self
            .keys
            .iter_mut()
            .enumerate()
            .find_map(|(place, key)| Some((place, key.open(body)?)));
        if let Some((place, frame)) = of_known {
            self.last = place;
            return Some(frame);
        }
        let (place, frame) = self
            .answered
            .iter_mut()
            .enumerate()
            .find_map(|(place, own)| Some((place, own.key.open(body)?)))?;
        let key = self.answered.remove(place)?.key;
        self.keep(key, has_peer);
        Some(frame)
    }

    /// The last frame that was opened is the peer's, so the next are sent under its key.
    pub fn bind(&mut self) {
        self.keys.swap(0, std::mem::take(&mut self.last));
    }
}
