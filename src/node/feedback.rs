//! The trainers' feedback link over TCP. docs/formats.md gives the protocol.
//!
//! Each end proves that it knows the shared secret, and every message is authenticated. Nothing is
//! encrypted. Threads of its own read the socket and greet callers, so no peer can hold up its user.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, TrySendError, bounded};
use hmac::{Hmac, Mac};
use sha2::Sha256;

use crate::base::error::{Error, Result};
use crate::base::stop::Stop;

const MAGIC: &[u8; 8] = b"MYNAH-FB";
const PROTOCOL_VERSION: u8 = 1;
const NONCE_BYTES: usize = 16;
const TAG_BYTES: usize = 32;
pub(super) const MAX_MESSAGE_BYTES: usize = 17 << 20;
const MIN_SECRET_BYTES: usize = 12;
/// The limit on connecting, on the handshake, and on each write.
const IO_TIMEOUT: Duration = Duration::from_secs(3);
const RETRY: Duration = Duration::from_millis(50);
/// Callers that may be greeted at one time.
const MAX_CALLERS: usize = 16;

#[derive(Clone)]
pub(crate) struct Endpoint {
    pub address: SocketAddr,
    secret: Vec<u8>,
}

/// Why no connection came about.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("it does not speak Mynah's feedback protocol")]
    Stranger,
    #[error(
        "it speaks version {0} of the feedback protocol and we speak {PROTOCOL_VERSION}; run the same Mynah at both ends"
    )]
    Version(u8),
    #[error("its secret differs from ours")]
    Secret,
}

/// Each caller, greeted or turned away.
pub(crate) type Callers = Receiver<Result<Connection, Refusal>>;

impl Endpoint {
    pub fn new(address: &str, secret: Option<Vec<u8>>) -> Result<Self> {
        let resolved = address.to_socket_addrs().ok().and_then(|mut found| found.next());
        let address = resolved.ok_or_else(|| {
            Error::setting("feedback", address, "give HOST:PORT, as in 127.0.0.1:47800, or air")
        })?;
        let secret = secret.unwrap_or_default();
        if !address.ip().is_loopback() && secret.len() < MIN_SECRET_BYTES {
            let remedy = format!(
                "beyond loopback both ends need --secret-file, holding at least {MIN_SECRET_BYTES} characters"
            );
            return Err(Error::setting("feedback", address, remedy));
        }
        Ok(Self { address, secret })
    }

    pub fn connect(&self) -> Result<Connection, Refusal> {
        Connection::greet(
            TcpStream::connect_timeout(&self.address, IO_TIMEOUT)?,
            &self.secret,
            true,
        )
    }

    /// Tries again while nothing listens there, for up to `timeout`.
    pub fn call(&self, timeout: Duration, stop: &Stop) -> Result<Connection, Refusal> {
        let started = Instant::now();
        loop {
            match self.connect() {
                Err(Refusal::Io(_)) if started.elapsed() < timeout && !stop.requested() => {
                    std::thread::sleep(RETRY)
                }
                answer => return answer,
            }
        }
    }

    /// Gives each caller, greeted or turned away, until the receiver is dropped.
    pub fn listen(&self) -> Result<(SocketAddr, Callers)> {
        let failed = |error| {
            Error::Run(format!(
                "cannot listen on {}: {error}; give another --feedback",
                self.address
            ))
        };
        let listener = TcpListener::bind(self.address).map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        let secret = Arc::new(self.secret.clone());
        let (greeted, callers) = bounded(MAX_CALLERS);
        std::thread::spawn(move || {
            // Each greeting holds a reference to the secret, which counts them.
            for stream in
                listener.incoming().flatten().filter(|_| Arc::strong_count(&secret) <= MAX_CALLERS)
            {
                let secret = secret.clone();
                let greeted = greeted.clone();
                std::thread::spawn(move || {
                    greeted
                        .try_send(Connection::greet(stream, &secret, false))
                        .map_err(|_: TrySendError<_>| ())
                });
            }
        });
        Ok((address, callers))
    }
}

/// Signs or checks the messages of one direction, in order.
struct Signer {
    key: Hmac<Sha256>,
    count: u64,
}

impl Signer {
    fn next(&mut self, message: &[u8]) -> Hmac<Sha256> {
        self.count += 1;
        self.key.clone().chain_update((self.count - 1).to_le_bytes()).chain_update(message)
    }

    /// The next message as it goes over the socket: its length, itself, and its tag.
    fn seal(&mut self, message: &[u8]) -> Vec<u8> {
        let tag = self.next(message).finalize().into_bytes();
        [&(message.len() as u32).to_le_bytes()[..], message, &tag].concat()
    }
}

enum Outlet {
    Socket(TcpStream, Box<Signer>),
    Air(Sender<Vec<u8>>),
}

pub(crate) struct Connection {
    outlet: Outlet,
    /// It closes when the peer does, or sends anything that is not an authentic message.
    pub incoming: Receiver<Vec<u8>>,
}

impl Connection {
    fn greet(mut stream: TcpStream, secret: &[u8], calling: bool) -> Result<Self, Refusal> {
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(IO_TIMEOUT))?;
        let deadline = Instant::now() + IO_TIMEOUT;
        let mut ours = [0; NONCE_BYTES];
        getrandom::fill(&mut ours).map_err(|error| io::Error::other(error.to_string()))?;
        stream.write_all(&[&MAGIC[..], &[PROTOCOL_VERSION], &ours].concat())?;
        if read_by::<8>(&mut stream, deadline)? != *MAGIC {
            return Err(Refusal::Stranger);
        }
        if let [version] = read_by(&mut stream, deadline)?
            && version != PROTOCOL_VERSION
        {
            return Err(Refusal::Version(version));
        }
        let theirs: [u8; NONCE_BYTES] = read_by(&mut stream, deadline)?;
        let nonces = if calling { [ours, theirs] } else { [theirs, ours] };
        let [mut signer, mut checker] = [calling, !calling].map(|from_caller| {
            let key =
                Hmac::<Sha256>::new_from_slice(secret).expect("HMAC takes a key of any length");
            Signer {
                key: key.chain_update(nonces.as_flattened()).chain_update([u8::from(from_caller)]),
                count: 0,
            }
        });
        // The proof is the tag of an empty first message. The listener shows its own only after
        // seeing a good one, so that a stranger gets nothing to guess the secret against.
        let proof = signer.next(&[]).finalize().into_bytes();
        if calling {
            stream.write_all(&proof)?;
        }
        let proved =
            checker.next(&[]).verify_slice(&read_by::<TAG_BYTES>(&mut stream, deadline)?).is_ok();
        if !calling {
            stream.write_all(if proved { &proof } else { &[0; TAG_BYTES] })?;
        }
        if !proved {
            return Err(Refusal::Secret);
        }
        stream.set_read_timeout(None)?;
        let (deliver, incoming) = bounded(64);
        let reading = stream.try_clone()?;
        std::thread::spawn(move || read_messages(reading, checker, &deliver));
        Ok(Self { outlet: Outlet::Socket(stream, signer.into()), incoming })
    }

    pub(super) fn over_air(outbox: Sender<Vec<u8>>, incoming: Receiver<Vec<u8>>) -> Self {
        Self { outlet: Outlet::Air(outbox), incoming }
    }

    /// A failure shows as the end of `incoming`, or as silence.
    pub fn send(&mut self, message: &[u8]) {
        match &mut self.outlet {
            Outlet::Air(outbox) => drop(outbox.send_timeout(message.to_vec(), IO_TIMEOUT)),
            Outlet::Socket(stream, signer) => {
                if stream.write_all(&signer.seal(message)).is_err() {
                    let _ = stream.shutdown(Shutdown::Both);
                }
            }
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if let Outlet::Socket(stream, _) = &self.outlet {
            let _ = stream.shutdown(Shutdown::Both);
        }
    }
}

/// The deadline is for all of it, so that a peer cannot stay by sending a byte at a time.
fn read_by<const N: usize>(stream: &mut TcpStream, deadline: Instant) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    for byte in bytes.chunks_mut(1) {
        stream.set_read_timeout(Some(
            deadline.checked_duration_since(Instant::now()).ok_or(io::ErrorKind::TimedOut)?,
        ))?;
        stream.read_exact(byte)?;
    }
    Ok(bytes)
}

fn read_messages(
    mut stream: impl Read,
    mut checker: Signer,
    deliver: &Sender<Vec<u8>>,
) -> Option<()> {
    loop {
        let mut length = [0; 4];
        stream.read_exact(&mut length).ok()?;
        let length = Some(u32::from_le_bytes(length) as usize)
            .filter(|&length| length <= MAX_MESSAGE_BYTES)?;
        let mut message = vec![0; length + TAG_BYTES];
        stream.read_exact(&mut message).ok()?;
        let tag = message.split_off(length);
        checker.next(&message).verify_slice(&tag).ok()?;
        deliver.send(message).ok()?;
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::base::property;

    fn endpoint(address: &str, secret: &str) -> Endpoint {
        Endpoint::new(address, Some(secret.into())).unwrap()
    }

    #[test]
    fn only_a_peer_with_the_secret_gets_in_and_only_while_it_signs() {
        let (address, callers) = endpoint("127.0.0.1:0", "right").listen().unwrap();
        let _silent = TcpStream::connect(address).unwrap();
        assert!(matches!(endpoint(&address.to_string(), "wrong").connect(), Err(Refusal::Secret)));
        let mut caller = endpoint(&address.to_string(), "right").connect().unwrap();
        let mut served = callers.iter().find_map(Result::ok).unwrap();

        caller.send(b"ping");
        served.send(b"pong");
        assert_eq!(
            (served.incoming.recv().unwrap(), caller.incoming.recv().unwrap()),
            (b"ping".into(), b"pong".into())
        );
        let Outlet::Socket(_, signer) = &mut caller.outlet else { unreachable!() };
        signer.count = 1;
        caller.send(b"ping");
        assert!(served.incoming.recv().is_err(), "a replayed message ends the connection");
    }

    #[test]
    fn another_address_needs_a_secret() {
        assert!(
            Endpoint::new("0.0.0.0:47800", None).is_err()
                && Endpoint::new("0.0.0.0:47800", Some(b"short".into())).is_err()
        );
    }

    proptest! {
        #![proptest_config(property::cases(128))]

        #[test]
        fn a_damaged_or_cut_stream_gives_exactly_the_messages_before_the_fault(
            messages in vec(vec(any::<u8>(), 0..40), 1..6),
            at: prop::sample::Index,
            flip in prop::option::of(1..=u8::MAX),
        ) {
            let signer = || Signer { key: Hmac::new_from_slice(b"secret").unwrap(), count: 0 };
            let mut sender = signer();
            let mut stream = Vec::new();
            let mut ends = Vec::new();
            for message in &messages {
                stream.extend(sender.seal(message));
                ends.push(stream.len());
            }
            let read = |stream: &[u8]| {
                let (deliver, incoming) = bounded(messages.len());
                read_messages(stream, signer(), &deliver);
                incoming.try_iter().collect::<Vec<_>>()
            };
            prop_assert_eq!(&read(&stream), &messages);

            let at = at.index(stream.len());
            match flip {
                Some(flip) => stream[at] ^= flip,
                None => stream.truncate(at),
            }
            let intact = ends.partition_point(|&end| end <= at);
            prop_assert_eq!(read(&stream), &messages[..intact]);
        }
    }
}
