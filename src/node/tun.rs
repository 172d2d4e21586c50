//! IP packets from a TUN interface, over a connection.

use std::io::ErrorKind;

use tun_rs::{DeviceBuilder, SyncDevice};

use crate::base::error::{Error, Result};
use crate::base::pool::Pooled;
use crate::link::{Arq, FqCodel, MAX_RECORD, Traffic, mismatch, record};

/// The most packets that are read at one go, so that a flood cannot keep the radio waiting.
const READ_BATCH: usize = 256;

/// Packets wait in the flow queues, where they can be passed and dropped, until a frame is due.
pub(crate) struct Tun {
    name: String,
    device: SyncDevice,
    packet: Vec<u8>,
    queue: FqCodel,
    bytes: [u64; 2],
}

impl Tun {
    /// Attaches to the interface `name`, and makes it if it does not exist.
    pub fn open(name: &str) -> Result<Self> {
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        if !(1..libc::IFNAMSIZ).contains(&name.len()) || !name.bytes().all(plain) {
            return Err(Error::setting(
                "tun",
                name,
                "give up to 15 letters and digits, such as mynah0",
            ));
        }
        // Bringing the interface up would need root, even where the user owns it.
        let device = DeviceBuilder::new().name(name).inherit_enable_state().build_sync();
        let device = device.and_then(|device| device.set_nonblocking(true).map(|()| device)).map_err(|error| {
            Error::Run(format!(
                "cannot open the TUN interface {name}: {error}. Run as root, or first make it with `sudo ip tuntap add {name} mode tun user $USER`."
            ))
        })?;
        Ok(Self {
            name: name.to_owned(),
            device,
            packet: vec![0; MAX_RECORD],
            queue: FqCodel::new(),
            bytes: [0; 2],
        })
    }
}

impl Traffic for Tun {
    fn pump(&mut self, arq: &mut Arq, now: f64) -> Result<()> {
        while let Some((kind, packet)) = arq.read() {
            if kind != record::PACKET {
                return Err(mismatch());
            }
            // An interface that is down, or a packet that is no IP, loses it as any network would.
            self.bytes[1] += self.device.send(&packet).unwrap_or(0) as u64;
        }
        for _ in 0..READ_BATCH {
            match self.device.recv(&mut self.packet) {
                Ok(length) => self.queue.enqueue(Pooled::concat(&[&self.packet[..length]]), now),
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
                {
                    break;
                }
                Err(error) => {
                    return Err(Error::Run(format!(
                        "cannot read the TUN interface {}: {error}; was it deleted?",
                        self.name
                    )));
                }
            }
        }
        Ok(())
    }

    /// Packets leave once a round, so they wait half of one on average with no standing queue.
    fn top_up(&mut self, arq: &mut Arq, room: usize, now: f64, round: f64) {
        while arq.waiting() <= room
            && let Some(packet) = self.queue.dequeue(now, round / 2.0)
        {
            arq.write(record::PACKET, &packet);
            self.bytes[0] += packet.len() as u64;
        }
    }

    fn is_hurried(&self) -> bool {
        true
    }

    /// The packets on their way are lost, which IP allows.
    fn can_resume(&self) -> bool {
        true
    }

    fn bytes(&self) -> [u64; 2] {
        self.bytes
    }
}
