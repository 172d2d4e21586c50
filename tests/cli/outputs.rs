//! Where data and messages go: descriptors, names that no file can have, and the terminal.

use std::collections::BTreeMap;

use crate::support::Folder;

fn with_recording() -> (Folder, Vec<u8>) {
    let folder = Folder::new();
    let sent = folder.random("in", 20_000);
    folder.json("tx --input in --radio file:a.cf32");
    (folder, sent)
}

#[test]
fn every_name_of_standard_output_gets_the_data_alone() {
    let (folder, sent) = with_recording();
    std::os::unix::fs::symlink("/dev/fd/1", folder.path("link")).unwrap();
    for name in ["-", "/dev/fd/1", "/dev/stdout", "/proc/self/fd/1", "link", "/dev/fd/3 3>&1"] {
        let piped = folder.shell(&format!("$MYNAH rx --radio file:a.cf32 --output {name}"));
        assert!(piped.exits(0).says("Received").stdout == sent, "{name}");
        folder.shell(&format!("$MYNAH rx --radio file:a.cf32 --json --output {name}")).exits(2);
    }
    folder.run("rx --radio file:a.cf32 --output /dev/stderr").exits(2).says("standard error");
}

#[test]
fn a_file_that_the_shell_appends_to_keeps_what_it_had() {
    let (folder, sent) = with_recording();
    for output in ["/dev/stdout >> log", "/dev/fd/5 5>> log", "log >> log"] {
        folder.write("log", "before");
        folder.shell(&format!("$MYNAH rx --radio file:a.cf32 --output {output}")).exits(0);
        assert!(folder.read("log") == [b"before", &sent[..]].concat(), "{output}");
    }
    folder.write("log", "before\n");
    folder.shell("$MYNAH sim --snr 9 --max-blocks 1 --csv /dev/stdout >> log").exits(0);
    let log = String::from_utf8(folder.read("log")).unwrap();
    assert!(log.starts_with("before\n") && log.lines().count() == 3, "{log}");
}

#[test]
fn no_file_that_a_run_reads_is_written_over_however_it_is_named() {
    let (folder, _) = with_recording();
    let interferer = "kind = 'recording', file = 'a.cf32', file_rate_hz = 20e6, level_dbfs = -50";
    folder.write("c.toml", format!("interferers = [{{ {interferer} }}]"));
    folder.write("own.toml", "seed = 2");
    folder.write("secret", "open sesame");
    folder.write("m", include_bytes!("../../models/learned3.safetensors"));
    folder.write("rates", include_bytes!("../../models/multirate4.safetensors"));
    folder.json("tx --input in --radio file:s.sigmf-meta");
    std::os::unix::fs::symlink("a.cf32", folder.path("link.sigmf-data")).unwrap();
    let contents = || {
        let names = std::fs::read_dir(folder.path("")).unwrap().map(|entry| entry.unwrap().path());
        BTreeMap::from_iter(names.map(|name| (name.clone(), std::fs::read(name).unwrap())))
    };
    let before = contents();
    for line in [
        "loopback --frames 2 --channel c.toml --record a.cf32",
        "loopback --frames 2 --channel c.toml --output c.toml",
        "loopback --frames 2 --config own.toml --output own.toml",
        "loopback --frames 2 --modem rates:8 --output rates",
        "sim --snr 9 --max-blocks 1 --channel c.toml --csv a.cf32",
        "link --simulate --channel c.toml --input in --output a.cf32",
        "train air --role both --steps 1 --channel c.toml --out a.cf32",
        "train air --role both --steps 1 --config own.toml --out own.toml",
        "train air --role both --steps 1 --modem m --out new --log m",
        "train air --role both --steps 1 --out m --log m",
        "train air --role both --steps 1 --out m --log m.tx-checkpoint",
        "train air --role rx --feedback 127.0.0.1:0 --secret-file secret --out secret",
        "rx --radio file:s.sigmf-meta --record s",
        "rx --radio file:a.cf32 --record link.sigmf-meta",
        "rx --radio file:a.cf32 --output - >> a.cf32",
        "tx --radio file:a.cf32 < a.cf32",
    ] {
        folder.shell(&format!("$MYNAH {line}")).exits(2).says("would be written over");
        assert!(contents() == before, "{line}");
    }
    // Training may go on from a model in place.
    folder.json("train air --role both --steps 1 --modem m --out m");
}

#[test]
fn a_name_that_no_file_can_have_is_refused_before_the_work() {
    let folder = Folder::new();
    // None of these would end in time if it began its work, and no radio is there to open.
    let radio = "--radio driver=mynah,air=absent,node=a --freq 1G";
    let commands = [
        (format!("rx {radio} --output"), ""),
        (format!("rx {radio} --record"), ".cf32"),
        (format!("rx {radio} --adapt --adapt-out"), ""),
        (format!("tx {radio} --record"), ".cf32"),
        (format!("relay {radio} --record"), ".cf32"),
        (format!("link {radio} --output"), ""),
        (format!("exchange --role a {radio} --output"), ""),
        ("loopback --frames 50M --output".into(), ""),
        ("sim --snr 30 --max-blocks 1G --csv".into(), ""),
        ("train shape --bits 8 --steps 1M --out".into(), ""),
        ("train air --role both --steps 50k --out".into(), ""),
        ("train air --role both --steps 50k --out m --log".into(), ""),
        ("design-code --modem learned6 --out".into(), ""),
    ];
    for (command, ending) in commands {
        let long = format!("{}{ending}", "n".repeat(256));
        for (name, reason) in [(&*format!("new{ending}/"), "give a file name"), (&long, "too long")]
        {
            folder.run(&format!("{command} {name}")).exits(1).says(reason);
        }
    }
    let leaves_no_room = "n".repeat(250);
    folder.run(&format!("train air --role both --out {leaves_no_room}")).exits(1).says("too long");
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 0);
}

#[test]
fn terminal_commands_in_names_and_contents_are_spelled_out() {
    let folder = Folder::new();
    let hostile = "x\x1b]0;title\x07\u{9b}2J";
    folder.write("bad.toml", format!("snr = {hostile}"));
    folder.write("bad.alist", hostile);
    folder.write("bad.csv", format!("1,0\n{hostile},1"));
    for line in [
        format!("loopback --frames 1 --output {hostile}"),
        format!("loopback --input absent{hostile}"),
        format!("loopback --input absent{hostile} --json"),
        format!("loopback --snr {hostile}"),
        format!("loopback --{hostile}"),
        "loopback --config bad.toml".into(),
        "loopback --code bad.alist".into(),
        "loopback --modem bad.csv".into(),
    ] {
        let outcome = folder.run(&line);
        let shown = format!("{}{}", String::from_utf8_lossy(&outcome.stdout), outcome.stderr);
        assert!(!shown.is_empty() && !shown.contains(['\x1b', '\x07', '\u{9b}']), "{shown:?}");
    }
    let error = folder.run(&format!("loopback --input absent{hostile} --json")).json();
    assert!(error["error"].as_str().unwrap().contains(hostile));
}

#[test]
fn a_write_that_fails_on_the_last_frame_leaves_no_complete_file() {
    let (folder, sent) = with_recording();
    // 39 blocks of 512 bytes end inside the last frame.
    let rx = folder.shell("ulimit -f 39; $MYNAH rx --radio file:a.cf32 --output out");
    rx.exits(1).says("missing bytes 19500-19999");
    assert!(!folder.path("out").exists() && folder.read("out.partial") == sent[..19_500]);
}
