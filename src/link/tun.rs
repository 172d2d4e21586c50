//! IP packets from a TUN interface, over a connection.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::OpenOptionsExt;

use super::arq::{Arq, MAX_RECORD};
use super::session::{Traffic, mismatch, record};
use crate::base::error::{Error, Result};

/// The most that waits here for its first turn, in bytes. More waits in the interface's own queue,
/// which drops the excess, and that is how TCP learns the link's rate.
const QUEUE_BYTES: usize = 96 << 10;

pub(crate) struct Tun {
    name: String,
    device: File,
    packet: Vec<u8>,
    bytes: [u64; 2],
}

/// Joins the open clone device to the interface `name`, which is made if it does not exist.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn attach(device: &File, name: &str) -> io::Result<()> {
    let mut request = libc::ifreq {
        ifr_name: std::array::from_fn(|i| {
            name.as_bytes().get(i).map_or(0, |&byte| byte as libc::c_char)
        }),
        ifr_ifru: libc::__c_anonymous_ifr_ifru {
            ifru_flags: (libc::IFF_TUN | libc::IFF_NO_PI) as _,
        },
    };
    // SAFETY: the standard library has no ioctl. This one reads and writes only the `ifreq`, which outlives it.
    let status = unsafe {
        libc::ioctl(std::os::fd::AsRawFd::as_raw_fd(device), libc::TUNSETIFF, &mut request)
    };
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

#[cfg(not(target_os = "linux"))]
fn attach(_: &File, _: &str) -> io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}

impl Tun {
    pub fn open(name: &str) -> Result<Self> {
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        if !(1..libc::IFNAMSIZ).contains(&name.len()) || !name.bytes().all(plain) {
            return Err(Error::setting(
                "tun",
                name,
                "give up to 15 letters and digits, such as mynah0",
            ));
        }
        let device = File::options()
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK)
            .open("/dev/net/tun");
        let device = device.and_then(|device| attach(&device, name).map(|()| device)).map_err(|error| {
            Error::Run(format!(
                "cannot open the TUN interface {name}: {error}. Run as root, or first make it with `sudo ip tuntap add {name} mode tun user $USER`."
            ))
        })?;
        Ok(Self { name: name.to_owned(), device, packet: vec![0; MAX_RECORD], bytes: [0; 2] })
    }
}

impl Traffic for Tun {
    fn pump(&mut self, arq: &mut Arq) -> Result<()> {
        while let Some((kind, packet)) = arq.read() {
            if kind != record::PACKET {
                return Err(mismatch());
            }
            // An interface that is down, or a packet that is no IP, loses it as any network would.
            self.bytes[1] += self.device.write(&packet).unwrap_or(0) as u64;
        }
        while arq.backlog() < QUEUE_BYTES {
            match self.device.read(&mut self.packet) {
                Ok(length) => {
                    arq.write(record::PACKET, &self.packet[..length]);
                    self.bytes[0] += length as u64;
                }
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

    /// The packets on their way are lost, which IP allows.
    fn restart(&mut self) -> bool {
        true
    }

    fn bytes(&self) -> [u64; 2] {
        self.bytes
    }
}
