//! Feeds libFuzzer's inputs to the parser that `TARGET` names. The parsers are private, so their
//! modules are compiled in here again.
#![no_main]
#![allow(dead_code, unused_imports)]

#[path = "../../src/base/mod.rs"]
mod base;
#[path = "../../src/channel/mod.rs"]
mod channel;
#[path = "../../src/fec/mod.rs"]
mod fec;
#[path = "../../src/link/mod.rs"]
mod link;
#[path = "../../src/learn/online/message.rs"]
mod message;
#[path = "../../src/model/mod.rs"]
mod model;
#[path = "../../src/modem/mod.rs"]
mod modem;
#[path = "../../src/ofdm/mod.rs"]
mod ofdm;
#[path = "../../src/phy/mod.rs"]
mod phy;
#[path = "../../src/radio/recording/mod.rs"]
mod recording;
#[path = "../../src/shaping/mod.rs"]
mod shaping;
#[path = "../../src/node/transfer.rs"]
mod transfer;
#[path = "../../src/learn/online/verdict.rs"]
mod verdict;
#[path = "../../src/waveform/mod.rs"]
mod waveform;

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use base::error::{Error, Result};
use base::table::Table;
use base::wire::Fields;
use fec::{Algorithm, Code, Decoder};
use link::{Assembler, Secret, Session, StationInfo};
use model::two_way::TwoWayModel;
use model::{AmplifierFile, Demapping, Learned, Modem};
use num_complex::Complex32;
use phy::exchange::{Arrival, Terminal};
use phy::*;
use recording::{Reader, Unnamed};
use shaping::Efficiency;
use transfer::Transfer;

static TARGET: LazyLock<String> = LazyLock::new(|| std::env::var("TARGET").unwrap_or_default());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| match TARGET.as_str() {
    "alist" | "qc" => code(bytes),
    "wav" | "gnuradio" | "archive" => samples(&saved(bytes, "raw")),
    "sigmf" => {
        saved(&[1; 4096], "sigmf-data");
        samples(&saved(bytes, "sigmf-meta"))
    }
    "model" => model(bytes),
    "receiver" => drop(receiver(bytes)),
    "feedback" => feedback(bytes),
    "link" => link(bytes),
    "handshake" => handshake(bytes),
    "table" => drop((Table::from_text(&String::from_utf8_lossy(bytes)), Table::from_npy(bytes))),
    other => panic!("TARGET is '{other}'"),
});

fn saved(bytes: &[u8], extension: &str) -> PathBuf {
    let path = std::env::temp_dir().join(format!("mynah-fuzz-{}.{extension}", std::process::id()));
    std::fs::write(&path, bytes).expect("the temporary folder is writable");
    path
}

/// Whatever opens must come to an end.
fn samples(path: &Path) {
    let Ok(mut reader) = Reader::open(path, Unnamed::Guessed, &Default::default()) else { return };
    let channels = reader.origin.capture.channels.unwrap_or(1);
    let mut samples = Vec::new();
    while reader.read(&mut samples, 100, channels).is_ok() && !samples.is_empty() {}
}

/// Whatever opens must also encode and decode.
fn code(bytes: &[u8]) {
    let path = saved(bytes, &TARGET);
    let Ok(code) = Code::open(&path.to_string_lossy()) else { return };
    let sent = vec![1; code.information_bits()];
    let mut decoded = Vec::new();
    let llrs: Vec<f32> =
        code.encode(&sent).iter().map(|&bit| 5.0 - 10.0 * f32::from(bit)).collect();
    Decoder::new(&code, Algorithm::Layered, 3).decode(&llrs, &mut decoded);
    assert_eq!(decoded.len(), sent.len());
}

fn model(bytes: &[u8]) {
    drop(
        TwoWayModel::from_bytes(bytes)
            .map(|model| model.map(|model| (model.fingerprint(), model.choose(true, 5.0)))),
    );
    drop(AmplifierFile::from_bytes(bytes).map(|file| file.waveform.apply(&[Complex32::ONE; 50])));
    let Ok(model) = Learned::from_bytes(bytes) else { return };
    assert!(Learned::from_bytes(&model.to_bytes()).is_ok());
    for modem in Modem::from_learned("", model).sizes() {
        for modem in [Demapping::Network, Demapping::Exact]
            .map(|how| modem.clone().with_demapping(how))
            .iter()
            .flatten()
        {
            let symbols = modem.constellation().map(&[1; 16]);
            modem.at_snr(3.0).demap(&symbols, &vec![0.1; symbols.len()]);
        }
    }
}

fn feedback(bytes: &[u8]) {
    drop(Distortion::from_bytes(bytes).map(|report| report.cells().count()));
    if let Ok(message) = message::Message::from_bytes(bytes) {
        message.to_bytes();
        drop(Learned::from_bytes(&message.body));
    }
}

/// Frames, each behind its length in one byte, to a connection and to `rx`'s assembler.
fn link(bytes: &[u8]) {
    let transfer = Transfer::new(None, None).expect("it opens no file").discarding();
    let mut session = Session::new(1, Box::new(transfer), Some(30.0));
    let mut fields = Fields(bytes);
    let mut assembler = Assembler::new(None).expect("it opens no file");
    let mut now = 0.0;
    while let Some(frame) = fields.number(1).and_then(|length| fields.bytes(length as usize)) {
        now += 1.0;
        session.receive(frame, now);
        drop(session.serve(now));
        session.compose(100, 0, StationInfo::default(), false);
        let mut packet = Packet::new(frame.to_vec());
        packet.kind = Kind::FILE;
        drop(assembler.accept(&packet));
    }
    drop(assembler.finish());
}

/// Two ends with a secret talk. The input tells which frames are lost, changed, replayed or made up. Whatever is not
/// one of the other end's own frames, whole and new, must leave an end's connection as it was.
fn handshake(bytes: &[u8]) {
    let mut fields = Fields(bytes);
    let secret = Secret::new(b"a secret for fuzzing").expect("it is long enough");
    let secret = if fields.number(1) == Some(1) { secret.without_encryption() } else { secret };
    let mut ends = [1, 2].map(|id| {
        let transfer = Transfer::new(None, None).expect("it opens no file").discarding();
        Session::new(id, Box::new(transfer), None).with_secret(Some(secret.clone()))
    });
    while let Some(order) = fields.number(1)
        && let Some(given) = fields.number(1).and_then(|length| fields.bytes(length as usize))
    {
        let (from, to) = (order as usize % 2, 1 - order as usize % 2);
        let own = ends[from].compose(200, 0, StationInfo::default(), false);
        let mut changed = own.clone();
        changed.iter_mut().zip(given).for_each(|(byte, flip)| *byte ^= flip);
        if order & 2 != 0 {
            ends[to].receive(&own, 0.0);
            let state = |end: &Session| (end.arq.peer(), end.arq.is_connected(), end.arq.progress(), end.arq.failed);
            let before = state(&ends[to]);
            [given, &changed, &own].into_iter().for_each(|frame| drop(ends[to].receive(frame, 0.0)));
            assert_eq!(state(&ends[to]), before);
        } else if order & 4 != 0 {
            ends[to].receive(&changed, 0.0);
        }
    }
}

struct Bench {
    scheme: Scheme,
    receiver: FrameReceiver,
    terminal: Terminal,
    synchronizer: Synchronizer,
}

thread_local! {
    static BENCH: RefCell<Bench> = RefCell::new({
        let reception = Reception::default();
        let monitor = Monitor::default();
        Bench {
            scheme: Scheme::new(Modem::open("qpsk").expect("built in"), Code::open("none").expect("built in"), reception.numerology),
            receiver: FrameReceiver::new(&reception, &monitor),
            terminal: Terminal::new(0, Vec::new(), &reception, DEFAULT_BACK_OFF_DB, &monitor),
            synchronizer: Synchronizer::new(reception.numerology, &monitor),
        }
    });
}

/// Random samples never pass a CRC. So this sends a true frame of any version, with any header
/// fields and payload, and then overwrites some of its samples with any bits.
fn receiver(bytes: &[u8]) -> Option<()> {
    use Kind as K;
    let mut fields = Fields(bytes);
    let flags = fields.number(1)?;
    let at = fields.number(2)? as usize;
    let count = fields.number(1)? as usize;
    let claims = fields.bytes(9)?;
    let damage = fields.bytes(8 * (count % 8))?;
    let mut packet = Packet::new(fields.0.to_vec());
    packet.kind = [K::FILE, K::TRAINING, K::BEACON, K::BROADCAST][flags as usize % 4];
    BENCH.with_borrow_mut(|Bench { scheme, receiver, terminal, synchronizer }| {
        let efficiency = Efficiency::all().nth(count / 8).filter(|_| flags & 64 != 0);
        let version_2 = efficiency.map(|bits| Scheme::for_efficiency(bits, scheme.numerology));
        let lean = ofdm::LeanNumerology::all().nth(at % 256).filter(|_| flags & 128 != 0);
        let version_3 = lean.and_then(|lean| version_2.clone()?.lean(lean).ok());
        let scheme = version_3.as_ref().or(version_2.as_ref()).unwrap_or(scheme);
        let mut frame =
            Mapper::new(scheme).process(Encoder::new(scheme).process(packet).ok()??).ok()??;
        if flags & 4 != 0 {
            let header = &mut frame.header;
            let mut claims = Fields(claims);
            (header.blind, header.copies) = (flags & 8 != 0, 1 << (flags >> 4 & 3));
            (header.modem, header.code) = (claims.number(4)? as u32, claims.number(2)? as u16);
            (header.length, header.symbols) =
                (claims.number(2)? as usize % (1 << 14), claims.number(1)? as usize);
        }
        // The framer trusts its header, and this keeps it from building a huge burst itself.
        frame.header.shape().is_none_or(|shape| shape.cells > 0 && shape.samples() < 1 << 20).then_some(())?;
        let mut framer = Framer::new(scheme, DEFAULT_BACK_OFF_DB);
        let mut samples = framer.process(frame).ok()?.or_else(|| framer.flush().ok()?)?.samples;
        let damage = damage.chunks(8).map(bytemuck::pod_read_unaligned::<Complex32>);
        samples.iter_mut().skip(at).zip(damage).for_each(|(sample, any)| *sample = any);
        let mut frames = synchronizer.push(&samples);
        frames.extend(synchronizer.finish());
        for frame in frames {
            receiver.receive(&frame);
            let time = frame.start(scheme.numerology) as f64;
            if let Ok(Some(Arrival::UplinkSlot(turn))) = terminal.hear(&frame, time) {
                terminal.uplink(&turn, Vec::new());
            }
        }
        Some(())
    })
}
