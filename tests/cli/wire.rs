//! The virtual radios' wire: `mynah air` serves the modules of every release, and a mismatch is named.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;
use std::os::unix::net::{UnixListener, UnixStream};

use mynah::radio::RadioConfig;
use mynah::{Complex32, Stop};
use soapysdr::Device;
use soapysdr::Direction::{Rx, Tx};

use crate::virtual_air::{Air, Process};

/// A message's words, and the bytes of samples that go with it.
type Message = (String, u32);

fn receive(stream: &mut UnixStream) -> io::Result<Message> {
    let mut lengths = [0u32; 2];
    stream.read_exact(bytemuck::cast_slice_mut(&mut lengths))?;
    let mut text = vec![0; lengths[0] as usize];
    stream.read_exact(&mut text)?;
    Ok((String::from_utf8(text).unwrap(), lengths[1]))
}

fn send(stream: &mut UnixStream, (text, bytes): &Message) -> io::Result<()> {
    stream
        .write_all(&[bytemuck::cast_slice(&[text.len() as u32, *bytes]), text.as_bytes()].concat())
}

/// Stands in for a module.
struct Caller {
    stream: UnixStream,
    shared: File,
    greeting: Vec<String>,
}

impl Caller {
    fn new(air: &Air) -> Self {
        let mut stream = UnixStream::connect(air.folder.path("air")).unwrap();
        let greeting: Vec<_> =
            receive(&mut stream).unwrap().0.split('\t').map(String::from).collect();
        let shared = File::options().read(true).write(true).open(&greeting[1]).unwrap();
        Self { stream, shared, greeting }
    }

    /// Sends a carrier, if the call takes samples. Also returns the mean power of those in the reply.
    fn ask(&mut self, call: &Message) -> (Message, f32) {
        let mut samples = vec![Complex32::new(0.5, 0.0); call.1 as usize / 8];
        self.shared.write_all_at(bytemuck::cast_slice(&samples), 0).unwrap();
        send(&mut self.stream, call).unwrap();
        let reply = receive(&mut self.stream).unwrap();
        samples.resize(reply.1 as usize / 8, Complex32::ZERO);
        self.shared.read_exact_at(bytemuck::cast_slice_mut(&mut samples), 0).unwrap();
        (reply, samples.iter().map(Complex32::norm_sqr).sum::<f32>() / samples.len().max(1) as f32)
    }

    fn says(&mut self, text: &str) -> String {
        self.ask(&(text.into(), 0)).0.0
    }
}

#[test]
fn the_stored_calls_of_every_version_get_their_stored_replies() {
    for (name, calls) in [
        ("1 b210", include_str!("../samples/wire-v1-b210.jsonl")),
        ("1 hackrf", include_str!("../samples/wire-v1-hackrf.jsonl")),
        ("2 b210", include_str!("../samples/wire-v2-b210.jsonl")),
        ("2 hackrf", include_str!("../samples/wire-v2-hackrf.jsonl")),
        ("3 b210", include_str!("../samples/wire-v3-b210.jsonl")),
        ("3 hackrf", include_str!("../samples/wire-v3-hackrf.jsonl")),
    ] {
        let air = Air::new("--node name=a,ppm=0");
        let mut caller = Caller::new(&air);
        let mut powers = Vec::new();
        for line in calls.lines() {
            let (call, expected): (Message, Message) = serde_json::from_str(line).unwrap();
            let (reply, power) = caller.ask(&call);
            assert_eq!(reply, expected, "version {name}: {call:?}");
            powers.extend((reply.1 > 0).then_some(power));
        }
        // The first read holds noise. In a later one, a B210 hears its own burst.
        let loudest = powers.iter().copied().fold(0.0, f32::max);
        assert!(powers[0] > 0.0, "version {name}");
        assert_eq!(loudest > 100.0 * powers[0], name.ends_with("b210"), "{name}: {powers:?}");
    }
}

#[test]
fn the_air_gives_its_version_and_names_any_mismatch() {
    let air = Air::new("");
    let mut caller = Caller::new(&air);
    assert_eq!(caller.greeting[2..], ["3"]);
    let refused = |reply: String, fault: &str| {
        let parts = ["error\t", fault, "serves versions 1 to 3", "--export-module"];
        assert!(parts.iter().all(|part| reply.contains(part)), "{reply}");
    };
    refused(caller.says("open\tnode=a\t7\t4\tmore\t"), "speaks version 4");
    refused(caller.says("open\tnode=a\t7\tthree\t"), "'open' with 3 values");
    refused(caller.says("hello\t"), "'hello' with 0 values");
    refused(caller.says(""), "'' with 0 values");
    assert!(caller.says("open\tnode=a\t7\t").starts_with("ok\tb200"));
    refused(caller.says("setup\t1\t"), "'setup' with 0 values");
    refused(caller.says("read\t1\t100\t"), "'read' with 1 values");
    refused(caller.says("levitate\t1\t2\t"), "'levitate' with 1 values");

    caller.stream.write_all(&[0xff; 8]).unwrap();
    refused(receive(&mut caller.stream).unwrap().0, "is too long");
    assert!(receive(&mut caller.stream).is_err());
}

#[test]
fn a_hackrf_that_is_changing_direction_does_not_block_while_the_clock_is_held() {
    let air = Air::new("--wait-for 2 --node name=a,ppm=0,turnaround=0.25");
    let mut caller = Caller::new(&air);
    for call in ["open\tnode=a,kind=hackrf\t7\t3\t", "activate\t0\t0\t0\t", "activate\t1\t0\t0\t"] {
        assert!(caller.says(call).starts_with("ok"), "{call}");
    }
    let read = "read\t1\t131072\t100000\t";
    assert_eq!(caller.says(read), "ok\t0\t0\t0");
    // Another radio comes and goes, which starts the clock. The turn still takes its whole time.
    assert!(Caller::new(&air).says("open\tnode=b\t8\t3\t").starts_with("ok"));
    let reply = std::iter::repeat_with(|| caller.says(read)).find(|reply| reply != "ok\t0\t0\t0");
    assert_eq!(reply.unwrap(), "ok\t131072\t0\t0");
    assert_eq!(caller.says("time\t1\t"), "ok\t263107200");
}

/// Makes the socket `old` an air of a release that gave no version, and whose `open` had so many words.
/// It refuses the calls that version 3 added, and passes the others to the real air.
fn serve_as_an_older_air(air: &Air, opening_words: usize) {
    let listener = UnixListener::bind(air.folder.path("old")).unwrap();
    let socket = air.folder.path("air");
    let pass_on = move |mut module: UnixStream, mut air: UnixStream| -> io::Result<()> {
        let (greeting, _) = receive(&mut air)?;
        send(&mut module, &(greeting.rsplit_once('\t').unwrap().0.into(), 0))?;
        loop {
            let call = receive(&mut module)?;
            let words: Vec<_> = call.0.split_terminator('\t').collect();
            let is_known = match words[0] {
                "open" => words.len() == opening_words,
                "holder" | "lo-offset" | "set-master-clock" => false,
                name => name == "gain-range" || !name.ends_with("-range"),
            };
            let reply = if is_known {
                send(&mut air, &call).and_then(|()| receive(&mut air))?
            } else {
                ("error\tthe call is not understood".into(), 0)
            };
            send(&mut module, &reply)?;
        }
    };
    std::thread::spawn(move || {
        for module in listener.incoming() {
            let air = UnixStream::connect(&socket).unwrap();
            std::thread::spawn(move || pass_on(module.unwrap(), air));
        }
    });
}

fn on_the_older_air(air: &Air, node: &str, line: &str) -> Process {
    let line = format!("{line} --radio driver=mynah,air=old,node={node} --freq 2.45G --rate 2M");
    Process::start(&mut air.folder.command(&line))
}

#[test]
fn a_node_works_on_the_air_of_release_0_2() {
    let air = Air::new("--wait-for 2");
    serve_as_an_older_air(&air, 3);
    let sent = air.folder.random("in", 20_000);
    let rx = on_the_older_air(&air, "b", "rx --output out").once_it_says("waits for more radios");
    on_the_older_air(&air, "a", "tx --input in").finish().exits(0);
    rx.finish().exits(0);
    assert!(air.folder.read("out") == sent);

    let refusal = open(&air, "old", "b210").get_sample_rate_range(Rx, 0).unwrap_err().message;
    assert!(refusal.contains("release 0.2") && refusal.contains("newest Mynah"), "{refusal}");
}

#[test]
fn a_node_says_that_the_air_of_release_0_1_is_too_old() {
    let air = Air::new("");
    serve_as_an_older_air(&air, 2);
    let rx = on_the_older_air(&air, "b", "rx").finish().exits(1);
    rx.says("is of release 0.1").says("Run the air of the newest Mynah");
}

/// Opens a virtual radio as another program would, once Mynah has loaded the module.
fn open(air: &Air, socket: &str, kind: &str) -> Device {
    let address = |node| {
        format!("driver=mynah,node={node},kind={kind},air={}", air.folder.path(socket).display())
    };
    let mut config = RadioConfig::new(&address("loader"));
    config.frequency = Some(1e9);
    drop(config.open_tx(&Stop::default()).unwrap());
    Device::new(address("other").as_str()).unwrap()
}

#[test]
fn a_radio_lists_its_ranges_and_takes_both_ends_of_each() {
    let ends = |ranges: Vec<soapysdr::Range>| [ranges[0].minimum, ranges.last().unwrap().maximum];
    for (kind, rates, bandwidths, frequencies) in [
        ("b210", [5e6 / 512.0, 61.44e6], [200e3, 56e6], [50e6, 6e9]),
        ("hackrf", [1e6, 20e6], [1.75e6, 28e6], [1e6, 7.25e9]),
    ] {
        let air = Air::new("");
        let radio = open(&air, "air", kind);
        for side in [Rx, Tx] {
            assert_eq!(ends(radio.get_sample_rate_range(side, 0).unwrap()), rates);
            assert_eq!(ends(radio.bandwidth_range(side, 0).unwrap()), bandwidths);
            assert_eq!(ends(radio.frequency_range(side, 0).unwrap()), frequencies);
            for end in 0..2 {
                radio.set_sample_rate(side, 0, rates[end]).unwrap();
                radio.set_bandwidth(side, 0, bandwidths[end]).unwrap();
                radio.set_component_frequency(side, 0, "RF", frequencies[end], "").unwrap();
                assert_eq!(radio.sample_rate(side, 0).unwrap(), rates[end]);
                assert_eq!(radio.bandwidth(side, 0).unwrap(), bandwidths[end]);
                assert_eq!(radio.frequency(side, 0).unwrap(), frequencies[end]);
            }
        }
        assert_eq!(radio.has_dc_offset_mode(Rx, 0).unwrap(), kind == "b210");
    }
}
