//! Recordings as other programs write them. The containers are built here, from their specifications.

use serde_json::{Value, json};

use crate::support::{Folder, number};

/// A folder with `clean.cf32`, which carries `in` at 2.4 MS/s.
struct Bench {
    folder: Folder,
    sent: Vec<u8>,
    /// I and Q in turn.
    values: Vec<f32>,
}

fn floats(bytes: &[u8]) -> Vec<f32> {
    bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect()
}

impl Bench {
    fn new() -> Self {
        let folder = Folder::new();
        let sent = folder.random("in", 12_000);
        folder.json(
            "loopback --rate 2.4M --modem qpsk --snr 25 --cfo 24k --input in --record clean.cf32",
        );
        Self { values: floats(&folder.read("clean.cf32")), folder, sent }
    }

    /// The samples in a SigMF datatype.
    fn bytes(&self, datatype: &str) -> Vec<u8> {
        let width = datatype[2..].split('_').next().unwrap().parse::<usize>().unwrap() / 8;
        let full = 2f64.powi(8 * width as i32 - 1);
        let value = |&x: &f32| {
            let word = match (&datatype[1..2], width) {
                ("f", 4) => x.to_bits().into(),
                ("f", _) => f64::from(x).to_bits(),
                ("i", _) => (f64::from(x) * full).round() as i64 as u64,
                _ => (f64::from(x) * full + full) as u64,
            };
            let mut bytes = word.to_le_bytes()[..width].to_vec();
            if datatype.ends_with("_be") {
                bytes.reverse();
            }
            bytes
        };
        self.values.iter().flat_map(value).collect()
    }

    /// The file must arrive, and the carrier offset in Hz shows that the rate was read.
    #[track_caller]
    fn arrives(&self, flags: &str) -> Value {
        let outcome = self.folder.run(&format!("rx --json --output out --radio file:{flags}"));
        assert!(!outcome.stderr.contains("warning"), "{flags}: {}", outcome.stderr);
        let result = outcome.exits(0).json();
        assert!(self.folder.read("out") == self.sent, "{flags}");
        assert!((number(&result["cfo_hz"]) - 24e3).abs() < 100.0, "{flags}: {result}");
        result
    }

    /// It must also give every sample once, and nothing else.
    #[track_caller]
    fn arrives_whole(&self, flags: &str) {
        assert_eq!(self.arrives(flags)["samples"], self.values.len() / 2, "{flags}");
    }

    fn meta(&self, name: &str, mut global: Value, captures: Value) {
        global["core:sample_rate"] =
            global.get("core:sample_rate").cloned().unwrap_or(json!(2.4e6));
        self.folder.write(name, json!({ "global": global, "captures": captures }).to_string());
    }
}

#[test]
fn raw_samples_are_read_by_name_or_by_flag_from_files_and_pipes() {
    let bench = Bench::new();
    for (format, datatype) in
        [("cu8", "cu8"), ("cs8", "ci8"), ("cs16", "ci16"), ("cs32", "ci32"), ("cf64", "cf64")]
    {
        for name in [&format!("a.{format}"), "a.dat", "wrong.cf32"] {
            bench.folder.write(name, bench.bytes(datatype));
        }
        bench.arrives_whole(&format!("a.{format} --rate 2.4M"));
        bench.arrives_whole(&format!("wrong.cf32 --rate 2.4M --sample-format {format}"));
        for name in ["a.dat", "wrong.cf32"] {
            bench
                .folder
                .run(&format!("rx --radio file:{name}"))
                .exits(1)
                .says(&format!("--sample-format {format}"));
        }
        let piped =
            format!("cat a.dat | $MYNAH rx --radio file:- --sample-format {format} --output -");
        assert!(bench.folder.shell(&piped).exits(0).stdout == bench.sent);
        assert_eq!(bench.folder.json("inspect a.dat")["sample_format"], format);
    }
    // QPSK may survive this mix-up, which looks like clipping.
    bench.folder.write("unsigned.cs8", bench.bytes("cu8"));
    let diagnosis = &bench.folder.json("inspect unsigned.cs8")["diagnosis"];
    assert!(diagnosis["message"].to_string().contains("--sample-format cu8"), "{diagnosis}");
}

#[test]
fn floats_decode_at_any_scale_and_keep_their_level() {
    let bench = Bench::new();
    let level_db = number(&bench.arrives("clean.cf32 --rate 2.4M")["level_dbfs"]);
    for scale in [1e-30f32, 1e-9, 32_768.0, 8_388_608.0, 1e30] {
        let bytes: Vec<u8> = bench.values.iter().flat_map(|x| (x * scale).to_le_bytes()).collect();
        bench.folder.write("a.cf32", bytes);
        let gained_db = number(&bench.arrives("a.cf32 --rate 2.4M")["level_dbfs"]) - level_db;
        assert!((gained_db - 20.0 * f64::from(scale).log10()).abs() < 0.1, "{scale}: {gained_db}");
    }
}

fn chunk(name: &str, size: u32, content: &[u8]) -> Vec<u8> {
    [name.as_bytes(), &size.to_le_bytes(), content].concat()
}

fn wav_format(encoding: u16, channels: u16, bits: u16) -> Vec<u8> {
    let pair = |a: u16, b: u16| [a.to_le_bytes(), b.to_le_bytes()].concat();
    let block = channels * bits / 8;
    let rates = [2_400_000, 2_400_000 * u32::from(block)].map(u32::to_le_bytes).concat();
    chunk("fmt ", 16, &[pair(encoding, channels), rates, pair(block, bits)].concat())
}

#[test]
fn wav_and_rf64_are_read_from_files_and_pipes() {
    let bench = Bench::new();
    let notes = chunk("LIST", 3, b"odd\0");
    let tuned = chunk("auxi", 36, &[&[0; 32][..], &915_000_000u32.to_le_bytes()].concat());
    for (encoding, bits, datatype) in
        [(1, 8, "cu8"), (1, 16, "ci16"), (1, 24, "ci24"), (1, 32, "ci32"), (3, 32, "cf32")]
    {
        let (samples, format) = (bench.bytes(datatype), wav_format(encoding, 2, bits));
        let size = samples.len() as u32;
        let sizes =
            chunk("ds64", 28, &[&[0; 8][..], &u64::from(size).to_le_bytes(), &[0; 12]].concat());
        for parts in [
            [
                chunk("RIFF", 0, b"WAVE"),
                notes.clone(),
                format.clone(),
                chunk("data", size, &samples),
                notes.clone(),
            ],
            [
                chunk("RF64", u32::MAX, b"WAVE"),
                sizes,
                format.clone(),
                chunk("data", u32::MAX, &samples),
                notes.clone(),
            ],
            // A recorder that was killed, or that wrote to a pipe, never filled in the size.
            [
                chunk("RIFF", 0, b"WAVE"),
                format,
                tuned.clone(),
                chunk("data", 0, &samples),
                Vec::new(),
            ],
        ] {
            bench.folder.write("a.wav", parts.concat());
            bench.arrives_whole("a.wav");
        }
    }
    assert_eq!(bench.folder.json("inspect a.wav")["frequency"], 915e6);
    assert!(
        bench.folder.shell("cat a.wav | $MYNAH rx --radio file:- --output -").stdout == bench.sent
    );
    // A pipe is not resampled unasked, and the remedy is the rate that it states.
    bench.folder.json("tx --input in --rate 1.5M --file-rate 2.4M --radio file:wide.cf32");
    let samples = chunk("data", 0, &bench.folder.read("wide.cf32"));
    bench
        .folder
        .write("b.wav", [chunk("RIFF", 0, b"WAVE"), wav_format(3, 2, 32), samples].concat());
    let slower = "cat b.wav | $MYNAH rx --radio file:- --rate 1.5M";
    bench.folder.shell(slower).exits(1).says("was read at 1.5 MS/s; give --file-rate 2400000");
    bench.folder.run("rx --radio file:a.wav --sample-format cs16").exits(2).says("holds cf32");
    let start = chunk("RIFF", 0, b"WAVE");
    for (rest, message) in [
        (wav_format(1, 1, 16), "not the audio"),
        (wav_format(85, 2, 0), "encoding is 85"),
        (chunk("junk", u32::MAX, &[]), "within 1 MB"),
        (wav_format(1, 2, 16), "cut short"),
    ] {
        bench.folder.write("a.wav", [start.clone(), rest].concat());
        bench.folder.run("rx --radio file:a.wav").exits(1).says("a.wav").says(message);
    }
}

/// What File Meta Sink writes before `bytes` of complex floats that start at that time.
fn gnuradio_header(seconds: f64, bytes: usize) -> Vec<u8> {
    let item =
        |key: &str, value: &[u8]| [&[9, 7, 2, 0, key.len() as u8], key.as_bytes(), value].concat();
    let int = |x: u32| [&[3][..], &x.to_be_bytes()].concat();
    let long = |x: u64| [&[11][..], &x.to_be_bytes()].concat();
    let double = |x: f64| [&[4][..], &x.to_be_bytes()].concat();
    let time = [vec![12, 0, 0, 0, 2], long(0), double(seconds)].concat();
    [
        item("strt", &long(150)),
        item("bytes", &long(bytes as u64)),
        item("cplx", &[0]),
        item("type", &int(5)),
        item("size", &int(8)),
        item("rx_time", &time),
        item("rx_rate", &double(2.4e6)),
        item("version", &int(0)),
        vec![6, 6],
    ]
    .concat()
}

#[test]
fn gnu_radios_headers_are_passed_over_inline_or_detached() {
    let bench = Bench::new();
    let samples = bench.bytes("cf32");
    let (mut inline, mut detached) = (gnuradio_header(0.0, 0), Vec::new());
    for (i, segment) in samples.chunks(8000).enumerate() {
        // A flowgraph that is killed leaves the last length at zero.
        let stated = if segment.len() == 8000 { 8000 } else { 0 };
        let header = gnuradio_header(i as f64 * 1000.0 / 2.4e6, stated);
        inline.extend([&header, segment].concat());
        detached.extend(header);
    }
    bench.folder.write("inline.cf32", inline);
    bench.folder.write("apart.dat", samples);
    bench.folder.write("apart.dat.hdr", detached);
    bench.arrives_whole("inline.cf32");
    bench.arrives_whole("apart.dat");
    bench
        .folder
        .run("rx --radio file:apart.dat --output apart.dat.hdr")
        .exits(2)
        .says("written over");
    assert!(
        bench.folder.shell("cat inline.cf32 | $MYNAH rx --radio file:- --output -").stdout
            == bench.sent
    );
}

#[test]
fn a_recording_that_is_cut_short_is_named_in_every_container() {
    let bench = Bench::new();
    let (folder, samples) = (&bench.folder, bench.bytes("cf32"));
    let (size, half) = (samples.len(), &samples[..samples.len() / 16 * 8]);
    let sizes = chunk("ds64", 28, &[&[0; 8][..], &(size as u64).to_le_bytes(), &[0; 12]].concat());
    let (format, header) = (wav_format(3, 2, 32), gnuradio_header(0.0, size));
    let wav = [chunk("RIFF", 0, b"WAVE"), format.clone(), chunk("data", size as u32, half)];
    folder.write("a.wav", wav.concat());
    folder.write(
        "b.wav",
        [chunk("RF64", 0, b"WAVE"), sizes, format, chunk("data", !0, half)].concat(),
    );
    folder.write("inline", [&header, half].concat());
    folder.write("in-header", [&gnuradio_header(0.0, half.len()), half, &header[..99]].concat());
    folder.write("apart.hdr", &header);
    folder.write("odd.cf32", &samples[..half.len() + 3]);
    let global = json!({ "core:datatype": "cf32_le" });
    let late = json!([{ "core:sample_start": 0 }, { "core:sample_start": size / 8 - 9 }]);
    bench.meta("late.sigmf-meta", global.clone(), late);
    let all = json!([{ "core:sample_start": 0, "core:sample_count": size / 8 }]);
    folder.write("noted.sigmf-meta", json!({ "global": global, "annotations": all }).to_string());
    for name in ["apart", "late.sigmf-data", "noted.sigmf-data"] {
        folder.write(name, half);
    }
    folder.write("w.sigmf-data", &samples);
    bench.meta("w.sigmf-meta", global, json!([]));
    let cut = |members| format!("tar cf - {members} | head -c {}", half.len());
    folder.shell(&format!("{} > a.sigmf", cut("w.sigmf-meta w.sigmf-data"))).exits(0);
    folder.shell(&format!("{} > b.sigmf", cut("w.sigmf-data w.sigmf-meta"))).exits(0);

    let names =
        "a.wav b.wav inline in-header apart odd.cf32 late.sigmf-data noted.sigmf-data a.sigmf";
    for name in names.split(' ') {
        let flaw = format!("{name}: it is cut short");
        let seen = folder.run(&format!("inspect {name} --json")).exits(0).says(&flaw).json();
        assert!(number(&seen["frames_valid"]) > 1.0 && seen["flaws"][0].is_string(), "{seen}");
        folder.run(&format!("rx --radio file:{name}")).exits(1).says(&flaw);
    }
    folder.shell("cat a.wav | $MYNAH rx --radio file:-").exits(1).says("it is cut short");
    folder.run("tx --replay a.wav --radio file:o.cf32").exits(0).says("it is cut short");

    folder.write("empty.wav", "");
    folder.write("stub.wav", "RIFF");
    folder.write("w.sigmf-meta", &folder.read("w.sigmf-meta")[..30]);
    for (name, message) in [
        ("b.sigmf", "cut short"),
        ("empty.wav", "it is empty"),
        ("stub.wav", "cut short"),
        ("w.sigmf-meta", "cut short"),
    ] {
        let outcome = folder.run(&format!("rx --radio file:{name}")).exits(1);
        assert!(!outcome.says(name).says(message).stderr.contains("--sample-format"));
    }
}

#[test]
fn samples_past_a_stale_size_are_read_and_named() {
    let bench = Bench::new();
    let (folder, samples) = (&bench.folder, bench.bytes("cf32"));
    let (format, stale) = (wav_format(3, 2, 32), samples.len() / 16 * 8);
    let sizes = chunk("ds64", 28, &[&[0; 8][..], &(stale as u64).to_le_bytes(), &[0; 12]].concat());
    let data = chunk("data", stale as u32 + 3, &samples);
    folder.write("a.wav", [chunk("RIFF", 0, b"WAVE"), format.clone(), data].concat());
    let data = chunk("data", !0, &samples);
    folder.write("b.wav", [chunk("RF64", 0, b"WAVE"), sizes, format, data].concat());
    folder.write("apart.hdr", gnuradio_header(0.0, stale));
    folder.write("apart", &samples);
    for name in ["a.wav", "b.wav", "apart", "- < a.wav"] {
        let outcome = folder.shell(&format!("$MYNAH rx --json --radio file:{name}")).exits(0);
        assert_eq!(outcome.says("it holds more samples").json()["samples"], samples.len() / 8);
    }
}

#[test]
fn a_rate_that_cannot_work_is_blamed_on_what_gave_it() {
    let bench = Bench::new();
    let folder = &bench.folder;
    folder.write("a.sigmf-data", bench.bytes("cf32"));
    let global = json!({ "core:datatype": "cf32_le", "core:sample_rate": 2.4 });
    bench.meta("a.sigmf-meta", global, json!([]));
    for (flags, status, message) in [
        ("", 1, "a.sigmf-meta: it states 2.4 samples a second"),
        ("--rate 2.4M --shift 1k", 1, "a.sigmf-meta: it states 2.4 samples a second"),
        ("--rate 2.4M", 0, "so it was read at --rate"),
        ("--file-rate 2.4", 2, "file-rate = 2.4"),
        ("--rate 2.4", 2, "error: rate = 2.4"),
    ] {
        folder.run(&format!("rx --radio file:a.sigmf-data {flags}")).exits(status).says(message);
    }
}

#[test]
fn a_file_that_is_too_narrow_for_the_signal_gets_a_warning() {
    let folder = Folder::new();
    folder.random("in", 3000);
    let sent = "tx --input in --radio file:a.cf32 --rate 2M";
    folder.run(&format!("{sent} --file-rate 4M --shift 1.5M")).exits(0).says("wraps round");
    assert!(!folder.run(&format!("{sent} --file-rate 4M --shift 1M")).stderr.contains("warning"));
    folder.run(&format!("{sent} --file-rate 1M")).exits(0).says("is cut off");
    folder.run("inspect a.cf32 --rate 2M --file-rate 1M").says("is cut off");
}

#[test]
fn advice_counts_the_flags_that_were_given() {
    let folder = Folder::new();
    folder.random("in", 20_000);
    let sent = "tx --efficiency 4 --input in --rate 2M --radio file:";
    folder.json(&format!("{sent}plain.cf32"));
    folder.json(&format!("{sent}wide.cf32 --file-rate 8M --shift 1M"));
    folder.json(&format!("{sent}mirror.cf32 --file-rate 8M --shift 1M --swap-iq"));
    folder.write("slipped.cf32", &folder.read("plain.cf32")[4..]);
    for (flags, advice) in [
        ("wide.cf32 --rate 2M --file-rate 8M --shift 700k", "that makes --shift 1000k."),
        (
            "wide.cf32 --rate 4M --file-rate 8M --shift 500k",
            "--rate 2000000 --file-rate 8000000 --shift 1000k.",
        ),
        (
            "wide.cf32 --rate 2M --file-rate 4M --shift 500k",
            "give --file-rate 8000000 --shift 1000k.",
        ),
        ("wide.cf32 --rate 2M --file-rate 8M --shift -2M", "without --rate and --shift"),
        ("plain.cf32 --swap-iq", "leave out --swap-iq."),
        ("slipped.cf32 --swap-iq", "at the start, and leave out --swap-iq."),
        (
            "mirror.cf32 --rate 2M --file-rate 8M --shift -1M",
            "give --swap-iq, and change to --shift 1000k.",
        ),
    ] {
        folder.run(&format!("rx --radio file:{flags}")).exits(1).says(advice);
    }
}

#[test]
fn sigmf_metadata_takes_little_memory_whatever_it_lists() {
    let folder = Folder::new();
    for (key, item) in [("annotations", r#"{"core:sample_start":0},"#), ("captures", "{},")] {
        let list = item.repeat(16_000_000 / item.len());
        let meta = format!(r#"{{"global":{{"core:datatype":"cf32"}},"{key}":[{list}{{}}]}}"#);
        folder.write("a.sigmf-meta", meta);
        // A tree of either list takes over 300 MB. With no samples, the run ends before it starts a
        // thread for each core, whose stacks would count too.
        let limited = folder.shell("ulimit -d 200000; $MYNAH inspect a.sigmf-meta");
        limited.exits(1).says("cannot read a.sigmf-data");
    }
}

#[test]
fn sigmf_is_read_in_every_complex_datatype() {
    let bench = Bench::new();
    let wide = ["cf32", "cf64", "ci32", "ci16", "cu32", "cu16"]
        .map(|stem| [format!("{stem}_le"), format!("{stem}_be")]);
    for datatype in wide.into_iter().flatten().chain(["ci8".into(), "cu8".into()]) {
        bench.folder.write("a.sigmf-data", bench.bytes(&datatype));
        bench.meta("a.sigmf-meta", json!({ "core:datatype": datatype }), json!([]));
        bench.arrives_whole("a.sigmf-meta");
    }
    for (global, message) in [
        (json!({ "core:datatype": "rf32_le" }), "core:datatype is \"rf32_le\""),
        (
            json!({ "core:datatype": "cu8", "core:sample_rate": "fast" }),
            "core:sample_rate is \"fast\"",
        ),
        (json!({ "core:datatype": "cu8", "core:dataset": "../b" }), "the same folder"),
    ] {
        bench.meta("a.sigmf-meta", global, json!([]));
        bench.folder.run("rx --radio file:a.sigmf-meta").exits(1).says(message);
    }
}

#[test]
fn sigmf_datasets_headers_segments_and_archives_lose_no_sample() {
    let bench = Bench::new();
    let mut data = Vec::new();
    let mut captures = Vec::new();
    for (i, segment) in bench.bytes("ci16").chunks(4 * 5000).enumerate() {
        data.extend([&[0x7f; 7], segment].concat());
        captures.push(json!({ "core:sample_start": 900 + 5000 * i, "core:header_bytes": 7 }));
    }
    data.extend([0x7f; 41]);
    bench.folder.write("other.bin", data);
    let global = json!({
        "core:datatype": "ci16_le", "core:sample_rate": "2400000", "core:offset": 900,
        "core:dataset": "other.bin", "core:trailing_bytes": 41,
    });
    bench.meta("a.sigmf-meta", global, json!(captures));
    bench.arrives_whole("a.sigmf-meta");
    bench
        .folder
        .run("rx --radio file:a.sigmf-meta --output other.bin")
        .exits(2)
        .says("written over");

    let pack =
        "mkdir a && mv a.sigmf-meta other.bin a && tar cf b.sigmf a && gzip < b.sigmf > c.sigmf";
    bench.folder.shell(&format!("{pack} && cp -r a d && tar cf two.sigmf a d")).exits(0);
    bench.arrives_whole("b.sigmf");
    bench.folder.run("rx --radio file:c.sigmf").exits(1).says("packed with gzip");
    bench.folder.run("rx --radio file:two.sigmf").exits(1).says("holds 2 SigMF recordings");
}

#[test]
fn a_recording_at_another_rate_and_centre_is_resampled_and_shifted() {
    let bench = Bench::new();
    // Each sample is held for four, which leaves images to be filtered out, and then moved up by 2 MHz.
    let held = bench.values.chunks(2).flat_map(|x| [x; 4]).zip(0..);
    let turned = |(x, n): (&[f32], u32)| {
        let (sin, cos) = (std::f32::consts::TAU * (5 * n % 24) as f32 / 24.0).sin_cos();
        [x[0] * cos - x[1] * sin, x[0] * sin + x[1] * cos]
    };
    let wide: Vec<u8> = held.flat_map(turned).flat_map(f32::to_le_bytes).collect();
    bench.folder.write("a.sigmf-data", &wide);
    bench.folder.write("a.cf32", wide);
    bench.meta(
        "a.sigmf-meta",
        json!({ "core:datatype": "cf32_le", "core:sample_rate": 9.6e6 }),
        json!([]),
    );
    bench.arrives_whole("a.cf32 --rate 2.4M --file-rate 9.6M --shift 2M");
    bench.arrives_whole("a.sigmf-meta --rate 2.4M --shift 2M");
    bench
        .folder
        .run("rx --radio file:a.sigmf-meta")
        .exits(1)
        .says("--rate 2400000 --file-rate 9600000 --shift 20");
    // That band holds the image at −2.8 MHz, which comes with the recording's own offset of 24 kHz.
    let beside = "rx --radio file:a.cf32 --rate 2.4M --file-rate 9.6M --shift -3M";
    bench.folder.run(beside).exits(1).says("bursts come 224 kHz from the centre");
    bench.folder.run("rx --radio file:a.cf32 --rate 2.4M --shift 2M").exits(2).says("--file-rate");

    // A file that is written at another rate says so, and is then resampled unasked.
    let sent = "tx --efficiency 7 --input in --rate 2.4M --radio file:";
    bench.folder.json(&format!("{sent}b.sigmf-meta --file-rate 3.125M"));
    assert!(
        number(&bench.folder.json("rx --radio file:b.sigmf-meta --rate 2.4M")["snr_db"]) > 30.0
    );
    // A rate that is merely a wrong label changes nothing.
    bench.folder.json(&format!("{sent}c.sigmf-meta"));
    bench
        .folder
        .run("rx --radio file:c.sigmf-meta --rate 8M")
        .exits(0)
        .says("was made at 2.4 MS/s");
}

#[test]
fn swapped_i_and_q_are_named_and_the_remedy_works() {
    let bench = Bench::new();
    let swapped: Vec<u8> =
        bench.values.chunks(2).flat_map(|x| [x[1], x[0]]).flat_map(f32::to_le_bytes).collect();
    bench.folder.write("a.cf32", swapped);
    bench.folder.run("rx --radio file:a.cf32").exits(1).says("give --swap-iq");
    bench.arrives_whole("a.cf32 --rate 2.4M --swap-iq");
}

#[test]
fn clipping_is_counted_wherever_samples_are_written() {
    let bench = Bench::new();
    let loud: Vec<f32> = bench.values.iter().map(|x| 8.0 * x).collect();
    let over = loud.chunks(2).filter(|x| x[0].abs() > 1.0 || x[1].abs() > 1.0).count();
    bench.folder.write("loud.cf32", loud.iter().flat_map(|x| x.to_le_bytes()).collect::<Vec<_>>());
    for line in [
        "tx --replay loud.cf32 --radio file:a.cs16",
        "tx --replay loud.cf32 --radio file:a.dat --sample-format cu8",
        "tx --replay loud.cf32 --radio file:a.cf32 --record a.cs8",
        "rx --radio file:loud.cf32 --record a.cs16",
    ] {
        let result =
            bench.folder.run(&format!("{line} --json")).exits(0).says("pass full scale").json();
        assert!(over > 1000 && result["samples_clipped"] == over, "{line}: {result}");
    }
    assert!(
        number(
            &bench.folder.json("loopback --frames 3 --gain 20 --record a.cs16")["samples_clipped"]
        ) > 1000.0
    );
    // Gaussian samples pass a power 3 dB over their mean with probability e⁻².
    let sent = bench.folder.json("tx --input in --back-off 3 --radio file:a.cf32");
    let share = number(&sent["samples_clipped"]) / number(&sent["samples"]);
    assert!((0.12..0.17).contains(&share), "{share}");
    assert_eq!(bench.folder.json("tx --input in --radio file:a.cs8")["samples_clipped"], 0);
}

#[test]
fn inspect_shows_the_format_level_and_bursts() {
    let folder = Folder::new();
    folder.json("loopback --frames 4 --gap 5000 --snr 25 --rate 8M --record <b>.sigmf-meta");
    let result = folder.json("inspect <b>.sigmf-meta --report a.html");
    assert_eq!((&result["container"], &result["rate"]), (&"SigMF".into(), &8e6.into()));
    assert!(
        result["burst_count"] == 4 && result["frames_valid"] == 4 && result["diagnosis"].is_null()
    );
    assert!(
        (number(&result["bursts"][0]["level_dbfs"]) + 12.0).abs() < 0.7,
        "{}",
        result["bursts"]
    );
    assert!((number(&result["floor_dbfs"]) + 37.0).abs() < 1.0, "{}", result["floor_dbfs"]);
    let page = String::from_utf8(folder.read("a.html")).unwrap();
    assert!(page.matches("<svg").count() == 5 && !page.contains("<b>"));
    assert_eq!(
        folder.json("inspect <b>.sigmf-meta --subcarriers 512")["diagnosis"]["cause"],
        "no_header"
    );
    folder.write("empty.cf32", "");
    assert_eq!(folder.json("inspect empty.cf32")["diagnosis"]["cause"], "no_signal");
}
